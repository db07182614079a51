"""Builds, walks and drops binary trees of tiny objects, while one large tree stays alive."""

import sys
from typing import Optional


class Node:
    __slots__ = ("left", "right", "weight")

    def __init__(self, depth: int) -> None:
        self.left: Optional[Node] = Node(depth - 1) if depth else None
        self.right: Optional[Node] = Node(depth - 1) if depth else None
        self.weight = (depth, depth / 2)


def weigh(node: Optional[Node]) -> float:
    return node.weight[1] + weigh(node.left) + weigh(node.right) if node else 0


def main(deepest: int) -> None:
    lasting = Node(deepest)
    for depth in range(deepest, 3, -4):
        print(depth, sum(weigh(Node(depth)) for _ in range(1 << (deepest - depth))))
    print(weigh(lasting))


main(int(sys.argv[1]))
