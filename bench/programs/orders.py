"""A batch job: serialise orders as JSON lines, load them into objects, and report on them."""

import csv
import hashlib
import io
import json
import random
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass

CITIES = ["Lisbon", "Oslo", "Nairobi", "Quito", "Osaka", "Perth", "Tallinn", "Montreal"]


@dataclass
class Item:
    product: str
    quantity: int
    cents: int


@dataclass
class Order:
    number: int
    customer: str
    city: str
    note: str
    items: list[Item]

    def total(self) -> int:
        return sum(item.quantity * item.cents for item in self.items)


def invent(number: int, dice: random.Random) -> str:
    items = [
        {"product": f"part-{dice.randrange(3000):04}", "quantity": 1 + line, "cents": 99 * number}
        for line in range(dice.randint(1, 6))
    ]
    return json.dumps({
        "number": number,
        "customer": f"customer{dice.randrange(4000)}@example.org",
        "city": dice.choice(CITIES),
        "note": " ".join(dice.choices(CITIES, k=dice.randrange(12))),
        "items": items,
    })


def load(line: str) -> Order:
    fields = json.loads(line)
    fields["items"] = [Item(**item) for item in fields["items"]]
    return Order(**fields)


def report(orders: list[Order]) -> str:
    by_customer: dict[str, list[Order]] = defaultdict(list)
    for order in orders:
        by_customer[order.customer].append(order)
    text = io.StringIO()
    writer = csv.writer(text)
    for customer, theirs in sorted(by_customer.items()):
        products = Counter(item.product for order in theirs for item in order.items)
        words = {word.lower() for order in theirs for word in order.note.split()}
        total = sum(order.total() for order in theirs)
        writer.writerow([customer, total, products.most_common(3), sorted(words)])
    return text.getvalue()


def main() -> None:
    dice = random.Random(1)
    lines = [invent(number, dice) for number in range(int(sys.argv[1]))]
    text = report([load(line) for line in lines])
    print(len(text), hashlib.sha256(text.encode()).hexdigest())


if __name__ == "__main__":
    main()
