# Writes mail messages, parses them back, sorts them into conversations and indexes their words.
RANDOM = Random.new(1)
WORDS = Array.new(4000) { |i| "word#{i}" }
Message = Struct.new(:headers, :lines)

def sentence(most)
  Array.new(1 + RANDOM.rand(most)) { WORDS[RANDOM.rand(WORDS.size)] }.join(" ")
end

def compose(number)
  headers = ["From: user#{RANDOM.rand(300)}@example.org", "Message-Id: <#{number}@example.org>",
             "Subject: topic #{RANDOM.rand(500)}", "Keywords: #{sentence(6)}"]
  "#{headers.join("\n")}\n\n#{Array.new(1 + RANDOM.rand(12)) { sentence(14) }.join("\n")}\n"
end

def parse(text)
  head, body = text.split("\n\n", 2)
  Message.new(head.lines(chomp: true).to_h { |line| line.split(": ", 2) }, body.lines(chomp: true))
end

messages = Array.new(Integer(ARGV[0])) { |number| parse(compose(number)) }
conversations = messages.group_by { |message| message.headers["Subject"] }
digests = conversations.transform_values do |all|
  all.map { |message| message.lines.map { |line| "> #{line}\n" }.join }.join("--\n")
end
index = Hash.new { |hash, word| hash[word] = [] }
digests.each { |subject, text| text.split.uniq.each { |word| index[word] << subject } }
puts conversations.size, digests.values.sum(&:size), index.values.sum(&:size)
