#!/usr/bin/python3
"""Strict readers for the command's outputs. Each reads stdin and prints JSON.

    formats.py prometheus    [{"metric", "labels", "value"}]
    formats.py svg           {"width", "height", "texts", "areas": {fill: pixels}}
    formats.py terminal COLUMNS COMMAND...    runs it on a terminal; prints its output
"""
import collections
import fcntl
import json
import os
import pty
import re
import struct
import sys
import termios
import xml.etree.ElementTree as ElementTree

LABEL = r'([a-z_]+)="((?:[^"\\\n]|\\[\\"n])*)"'
SAMPLE = re.compile(rf"(?P<metric>[a-z_]+)\{{(?P<labels>{LABEL}(?:,{LABEL})*)\}} (?P<value>\d+)")


def unescape(text):
    return re.sub(r"\\(.)", lambda match: match[1].replace("n", "\n"), text)


def prometheus():
    text = sys.stdin.buffer.read().decode()
    assert text.endswith("\n")
    families, samples = [], []
    for line in text[:-1].split("\n"):
        if line.startswith("# HELP "):
            assert line.split()[2] not in families, line
            families.append(line.split()[2])
        elif line.startswith("# TYPE "):
            kind = "counter" if families[-1].endswith("_total") else "gauge"
            assert line == f"# TYPE {families[-1]} {kind}", line
        else:
            match = SAMPLE.fullmatch(line)
            assert match and match["metric"] == families[-1], line
            labels = {key: unescape(value) for key, value in re.findall(LABEL, match["labels"])}
            samples.append(
                {"metric": match["metric"], "labels": labels, "value": int(match["value"])})
    series = {(sample["metric"], str(sample["labels"])) for sample in samples}
    assert len(series) == len(samples), "a series comes twice"
    print(json.dumps(samples))


def svg():
    root = ElementTree.parse(sys.stdin.buffer).getroot()
    width, height = int(root.get("width")), int(root.get("height"))
    texts, areas = [], collections.Counter()
    for element in root.iter():
        tag = element.tag.removeprefix("{http://www.w3.org/2000/svg}")
        assert tag in ("svg", "title", "g", "rect", "path", "text"), tag
        if tag == "text":
            texts.append(element.text)
        elif tag == "rect":
            x, y, across, down = (int(element.get(key)) for key in ("x", "y", "width", "height"))
            assert x + across <= width and y + down <= height
            areas[element.get("fill")] += across * down
    print(json.dumps({"width": width, "height": height, "texts": texts, "areas": areas}))


def terminal(columns, *command):
    child, screen = pty.fork()
    if child == 0:
        fcntl.ioctl(1, termios.TIOCSWINSZ, struct.pack("4H", 24, int(columns), 0, 0))
        os.execvp(command[0], command)
    try:
        while output := os.read(screen, 65536):
            sys.stdout.buffer.write(output.replace(b"\r", b""))
            if b"press ^C" in output:
                os.write(screen, b"\x03")
    except OSError:  # how a terminal reports that the other side has closed
        pass
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


{"prometheus": prometheus, "svg": svg, "terminal": terminal}[sys.argv[1]](*sys.argv[2:])
