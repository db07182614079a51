-- Builds documents as trees, renders them to markup, parses that back and indexes the words.
local DOCUMENTS, KEPT = tonumber(arg[1]), 100
local TAGS = { "section", "list", "item", "note", "quote" }
local seed = 1

local function below(limit)
    seed = seed * 48271 % 2147483647
    return seed % limit
end

local function build(depth)
    local node = { tag = TAGS[1 + below(#TAGS)], children = {} }
    for i = 1, 1 + below(5) do
        if depth > 0 and below(4) > 0 then
            node.children[i] = build(depth - 1)
        else
            local words = {}
            for j = 1, 1 + below(10) do
                words[j] = "word" .. below(5000)
            end
            node.children[i] = table.concat(words, " ")
        end
    end
    return node
end

local function render(node)
    if type(node) == "string" then
        return node .. "\n"
    end
    local parts = {}
    for i, child in ipairs(node.children) do
        parts[i] = render(child)
    end
    return string.format("<%s>\n%s</%s>\n", node.tag, table.concat(parts), node.tag)
end

local function parse(text, counts)
    local open = { { children = {} } }
    for line in text:gmatch("[^\n]+") do
        local slash, tag = line:match("^<(/?)(%a+)>$")
        if slash == "/" then
            table.remove(open)
        elseif tag then
            local node = { tag = tag, children = {} }
            table.insert(open[#open].children, node)
            table.insert(open, node)
        else
            table.insert(open[#open].children, line)
            for word in line:gmatch("%S+") do
                counts[word] = (counts[word] or 0) + 1
            end
        end
    end
    return open[1].children[1]
end

local cache, counts = {}, {}
for number = 1, DOCUMENTS do
    local text = render(build(4))
    local tree = parse(text, counts)
    assert(render(tree) == text)
    cache[1 + number % KEPT] = tree
end

local lines = {}
for word, count in pairs(counts) do
    lines[#lines + 1] = word .. " " .. count
end
table.sort(lines)
print(#cache, table.concat(lines, "\n"))
