-- Loads a shop's tables in memory, indexes them, changes them and runs reports.
CREATE TABLE customer (id INTEGER PRIMARY KEY, name TEXT, city TEXT);
CREATE TABLE sale (id INTEGER PRIMARY KEY, customer INTEGER, product TEXT, cents INTEGER, note TEXT);

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
INSERT INTO customer SELECT i, printf('customer %05d', i * 7919 % 10007), 'city ' || (i % 97) FROM n;

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < @sales)
INSERT INTO sale
SELECT i, 1 + i * 48271 % 10000, 'part-' || (i * 31 % 2003), i * 613 % 20000,
       json_object('gift', i % 5 = 0, 'text', printf('%.*c', i * 17 % 120, 'x'))
FROM n;

CREATE INDEX sale_customer ON sale (customer);
CREATE INDEX sale_product ON sale (product, cents);

UPDATE sale SET note = json_set(note, '$.refunded', 1) WHERE id % 7 = 0;
DELETE FROM sale WHERE id % 11 = 0;

SELECT city, count(*), sum(cents), count(DISTINCT product)
FROM sale JOIN customer ON customer.id = sale.customer GROUP BY city ORDER BY city;

SELECT product, length(group_concat(upper(name)))
FROM sale JOIN customer ON customer.id = sale.customer
WHERE json_extract(note, '$.gift') GROUP BY product ORDER BY product LIMIT 200;

SELECT customer, total, rank() OVER (ORDER BY total DESC) AS place
FROM (SELECT customer, sum(cents) AS total FROM sale GROUP BY customer)
ORDER BY place, customer LIMIT 100;
