"""A slow reader of nodes' folders that follows docs/format.md, and imports nothing of sparseshare."""

import base64
import io
import json
import math
import re
import sqlite3
import struct
from collections import namedtuple
from contextlib import closing
from functools import cache

import zstandard
from blake3 import blake3
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from format import slow_positions

PAD, PADDED, RAMP, TABLES, LABELS, SPREAD, PIECES = range(1, 8)
Chunk = namedtuple("Chunk", "place last start span code planes widths")
Segment = namedtuple("Segment", "first_block figures runs stripes key nonzeros first_row rows")
Axis = namedtuple("Axis", "norm most_entries sketch owners squares exponents lines")


def integer(data):
    return int.from_bytes(data, "little")


def commitment(secret):
    return blake3(b"sparseshare 1 commitment" + secret).hexdigest()


def derive(key, purpose, size=32):
    return blake3(f"sparseshare 1 {purpose}".encode(), key=key).digest(size)


def keystream(key, size):
    return Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor().update(bytes(size))


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x11D * (a >> 7)
    return product


@cache
def multiples(factor):
    return bytes(times(factor, byte) for byte in range(256))


def interpolate(shares, x):
    total = 0
    for i, share in shares.items():
        weight = 1
        for j in shares.keys() - {i}:
            weight = times(weight, multiples(i ^ j).index(x ^ j))
        total ^= integer(share.translate(multiples(weight)))
    return total.to_bytes(len(share), "little")


def permutation_inverse(key, length):
    """A function from where an index is stored to the index."""
    if length <= 2**20:
        stream = keystream(key, 8 * length)
        order = sorted(range(length), key=lambda i: integer(stream[8 * i : 8 * i + 8]))
        return {stored: index for index, stored in enumerate(order)}.__getitem__
    cipher, h = Cipher(algorithms.AES(key), modes.ECB()).encryptor(), ((length - 1).bit_length() + 1) // 2

    def mix(v, t):
        return integer(cipher.update(struct.pack("<QQ", v, t))[:8]) % 2**h

    def inverse(x):
        a, b = divmod(x, 2**h)
        for t in reversed(range(10)):
            a, b = (a, b ^ mix(a, t)) if t % 2 else (a ^ mix(b, t), b)
        return a * 2**h + b if a * 2**h + b < length else inverse(a * 2**h + b)

    return inverse


def parse_frame(frame, tag_key_of):
    assert frame[:6] == b"SPSH\1\0"
    kind, last, complement, k, number = struct.unpack("<BBBBH", frame[6:12])
    block, piece, entries, start, span, low, high = struct.unpack("<QIIQQII", frame[20:60])
    assert frame[60:92] == blake3(frame[:60] + frame[124:]).digest()
    assert frame[92:124] == blake3(frame[60:92], key=tag_key_of(block)).digest()
    widths = list(frame[12:20].rstrip(b"\0"))
    low_bits, high_bits, *planes = cut(frame[124:], [low, high, *(entries * width for width in widths)])
    code = (complement, k, low_bits, high_bits, entries, span)
    return Chunk((kind, number, block, piece), last, start, span, code, planes, widths)


def cut(data, sizes):
    assert sum(sizes) == len(data)
    return [data[sum(sizes[:i]) : sum(sizes[: i + 1])] for i in range(len(sizes))]


def query(folder, statement, *arguments):
    with closing(sqlite3.connect(folder / "catalogue.sqlite")) as db:
        db.row_factory = sqlite3.Row
        return db.execute(statement, arguments).fetchall()


def read_store(folders):
    """The current version of each name, for nodes whose writes all came to an end."""
    held = {}
    for folder in folders:
        for row in query(folder, "SELECT * FROM versions WHERE commit_token IS NOT NULL"):
            held.setdefault((row["name"], row["version"]), {})[folder] = row
    return {name: Version(held[name, version]) for name, version in sorted(held)}


def read_name(folders, name):
    """The same for one name, of which every node holds one version."""
    return Version(
        {folder: query(folder, "SELECT * FROM versions WHERE name = ?", name)[0] for folder in folders}
    )


class Version:
    def __init__(self, rows):
        (text,) = {row["manifest"] for row in rows.values()}
        self.manifest = json.loads(text)
        assert self.manifest["format"] in (1, 2)
        self.contents, self.n = self.manifest["contents"], len(self.manifest["nodes"])
        self.policy = self.contents["policy"] if self.contents else {"colluders": 1}
        shares = {row["slot"]: row["key_share"] for row in rows.values()}
        assert all(commitment(share) == self.manifest["key_digests"][slot] for slot, share in shares.items())
        self.key = interpolate(dict(list(shares.items())[: self.policy["colluders"] + 1]), 255)
        token = self.derive(f"commit {self.manifest['version']}" if "lineage" in self.manifest else "commit")
        assert commitment(token) == self.manifest["commit_lock"]
        self.segments = list(self._segments()) if self.contents else []
        self.chunks, self.assignments = {}, {}
        for folder, row in rows.items():
            assert row["commit_token"] == token
            self._read_node(folder, row)

    def derive(self, purpose):
        return derive(self.key, purpose)

    def _segments(self):
        contents, first_row = self.contents, 0
        if self.manifest["format"] == 1:
            stripes = {TABLES: contents["table_stripes"], LABELS: contents["label_stripes"], PIECES: 0}
            nonzeros = int(contents["sealed_nonzeros"], 16) ^ integer(self.derive("nonzeros")[:8])
            rows = math.prod(contents["shape"][:1])
            yield Segment(0, contents["law"], contents["runs"], stripes, self.key, nonzeros, 0, rows)
            return
        sealed = base64.b64decode(contents["sealed"])
        mask = b"".join(derive(self.key, f"segment {first}", 40) for first, *_ in contents["segments"])
        secrets = struct.iter_unpack("<32sQ", bytes(a ^ b for a, b in zip(sealed, mask, strict=True)))
        for (first_block, figures, runs, counts), secret in zip(contents["segments"], secrets, strict=True):
            stripes, rows = (
                dict(zip((TABLES, LABELS, PIECES), counts, strict=True)),
                sum(run[2] for run in runs),
            )
            yield Segment(first_block, contents["figures"][figures], runs, stripes, *secret, first_row, rows)
            first_row += rows

    def _tag_key(self, block):
        segment = max(
            (each for each in self.segments if each.first_block <= block), key=lambda each: each.first_block
        )
        return derive(segment.key, "tags")

    def _read_node(self, folder, version):
        for row in query(folder, "SELECT * FROM assignments WHERE version_id = ?", version["id"]):
            if row["tag"] == self.derive(f"assign {row['slot']} {row['node_id']}"):
                self.assignments[row["node_id"]] = row["slot"]
        node_id, slot = json.loads((folder / "node.json").read_text())["node_id"], version["slot"]
        assert node_id == self.manifest["nodes"][slot] or self.assignments[node_id] == slot
        for upload in query(folder, "SELECT * FROM files WHERE version_id = ?", version["id"]):
            data = (folder / "shares" / upload["file"]).read_bytes()
            rows = query(folder, "SELECT * FROM chunks WHERE file = ? ORDER BY offset", upload["file"])
            frames = [data[row["offset"] :][: row["size"]] for row in rows]
            if "lineage" not in self.manifest:  # Otherwise a compaction may have let some of them go.
                assert upload["digest"] == blake3(b"".join(frame[60:124] for frame in frames)).digest()
            for chunk in (parse_frame(frame, self._tag_key) for frame in frames):
                assert slot in self._holders(*chunk.place[:2])
                assert self.chunks.setdefault(chunk.place, chunk) == chunk

    def _holders(self, kind, i):
        if kind not in (PAD, PADDED):
            return [i]
        first = i - self.n // 2 if kind == PAD else i
        return [(first - j) % self.n for j in range(self.policy["stragglers"] + 1)]

    @property
    def columns(self):
        return math.prod(self.contents["shape"][1:])

    @property
    def value_size(self):
        return int(re.sub(r"\D", "", self.contents["dtype"]) or 8) // 8

    @property
    def nonzeros(self):
        return sum(segment.nonzeros for segment in self.segments)

    def labels(self):
        parts = [json.loads(data) for segment in self.segments if (data := self.secret(segment, LABELS))]
        for later in parts[1:]:
            for key, items in later["row_data"].items():
                parts[0]["row_data"][key] += items
            if later["row_names"]:
                parts[0]["row_names"] += later["row_names"]
        return parts[0] if parts else None

    def table(self, layout):
        data = b"".join(self.secret(segment, TABLES) for segment in self.segments)
        return list(struct.iter_unpack(layout, data))

    def secret(self, segment, kind):
        stream = self.stream(kind, segment.first_block, segment.stripes[kind])
        return stream[8 : 8 + integer(stream[:8])]

    def scales(self, segment):
        """The prime, the bits, and the figures for the rows and for the columns."""
        is_spread = self.policy["scheme"] == "spread"
        table = io.BytesIO(self.secret(segment, PIECES if is_spread else TABLES))

        def read(layout):
            return struct.unpack(f"<{layout}", table.read(struct.calcsize(f"<{layout}")))

        def axis(length):
            count, norm, most_entries = read("QdQ")
            sketch = read(f"{segment.figures[0] if is_spread else count}q")
            owners = read(f"{segment.figures[0]}I") if is_spread else None
            squares, exponents = read(f"{count}d"), read(f"{count}h")
            lines = read(f"{count}I") if count < length else range(length)
            return Axis(
                norm, most_entries, sketch, owners, squares, dict(zip(lines, exponents, strict=True)), lines
            )

        return (*read("Qq"), axis(segment.rows), axis(self.columns))

    def square(self, segment):
        """The signed integer at each position of a segment's square, by its row piece and column piece."""
        side, width = segment.figures
        words = {"single": 1, "double": 2}[self.policy["precision"]]
        prime, height = 2 ** (61 if words == 1 else 127) - 1, 3_931_972 // (8 * words + 9) // max(width, 1)
        integers = {}
        for number, top in enumerate(range(0, side, height)):
            block = segment.first_block + number
            slots = [slot for slot in range(self.n) if (SPREAD, slot, block, 0) in self.chunks]
            chunks = {
                slot + 1: self.chunks[SPREAD, slot, block, 0]
                for slot in slots[-self.policy["colluders"] - 1 :]
            }
            (code,) = {chunk.code for chunk in chunks.values()}
            weights = {i: math.prod(j * pow(j - i, -1, prime) for j in chunks if j != i) for i in chunks}
            for at, offset in enumerate(slow_positions.decode(*code)):
                shares = {
                    i: integer(b"".join(plane[8 * at : 8 * at + 8] for plane in chunks[i].planes))
                    for i in chunks
                }
                residue = sum(weights[i] * shares[i] for i in chunks) % prime
                integers[top + offset // side, offset % side] = residue - prime * (residue > prime // 2)
        return integers

    def stream(self, kind, first, blocks):
        quorum, parts = self.n - self.policy["stragglers"], []
        for block in range(first, first + blocks):
            slots = [slot for slot in range(self.n) if (kind, slot, block, 0) in self.chunks][:quorum]
            assert len(slots) == quorum
            shares = {slot: self.chunks[kind, slot, block, 0].planes[0] for slot in slots}
            parts += [interpolate(shares, 255 - j) for j in range(quorum - self.policy["colluders"])]
            assert len(parts[-1]) == 2**18 or block == first + blocks - 1
        return b"".join(parts)

    def entries(self):
        """The bytes of each non-zero, by position."""
        read = {"sparse": self._sparse, "ramp": self._ramp, "packed": self._packed, "spread": self._packed}
        entries = {}
        for segment in self.segments:
            row_of, column_of = self.unshuffling(segment)
            for at, value in read[self.policy["scheme"]](segment):
                row = segment.first_row + row_of(at // self.columns)
                entries[row * self.columns + column_of(at % self.columns)] = value
        return entries

    def unshuffling(self, segment):
        if not self.policy["shuffle"]:
            return int, int
        return (
            permutation_inverse(derive(segment.key, "shuffle rows"), segment.rows),
            permutation_inverse(derive(segment.key, "shuffle columns"), self.columns),
        )

    def blocks(self, segment):
        """For each block of the sparse scheme, the words of its non-zeros by position in the segment."""
        origin = 0
        for first, blocks, rows in segment.runs:
            span = rows // blocks * self.columns
            for block in range(first, first + blocks):
                (pad, widths), (padded, _) = (self._share(kind, block, span) for kind in (PAD, PADDED))
                zero, words = [0] * len(widths), {}
                for at in pad.keys() | padded.keys():
                    words[origin + at] = self._difference(padded.get(at, zero), pad.get(at, zero), widths)
                yield {at: entry for at, entry in words.items() if any(b"".join(entry))}
                origin += span

    def _difference(self, padded, pad, widths):
        if self.policy.get("precision") == "double":
            padded, pad = ([*words[:-2], words[-2] + (words[-1] << 64)] for words in (padded, pad))
            widths = [*widths[:-2], 16]
        return [((a - b) % 256**w).to_bytes(w, "little") for a, b, w in zip(padded, pad, widths, strict=True)]

    def _share(self, kind, block, span):
        words, covered, piece = {}, 0, 0
        while True:
            chunk = self.chunks[kind, block % self.n, block, piece]
            assert chunk.start == covered
            planes = list(zip(chunk.planes, chunk.widths, strict=True))
            for i, offset in enumerate(slow_positions.decode(*chunk.code)):
                words[chunk.start + offset] = [integer(plane[i * w : (i + 1) * w]) for plane, w in planes]
            covered, piece = covered + chunk.span, piece + 1
            if chunk.last:
                assert covered == span
                return words, chunk.widths

    def _sparse(self, segment):
        size = self.value_size
        return ((at, b"".join(words)[:size]) for block in self.blocks(segment) for at, words in block.items())

    def _runs(self, segment):
        origin = 0
        for first, blocks, rows in segment.runs:
            yield origin, origin + rows * self.columns, self.stream(RAMP, first, blocks)
            origin += rows * self.columns

    def _ramp(self, segment):
        size = self.value_size
        for origin, stop, stream in self._runs(segment):
            for i in range(stop - origin):
                if any(value := stream[i * size : (i + 1) * size]):
                    yield origin + i, value

    def _packed(self, segment):
        table = struct.iter_unpack("<QQ", self.secret(segment, TABLES))
        for origin, stop, stream in self._runs(segment):
            while origin < stop:
                span, size = next(table)
                record, stream = stream[:size], stream[size:]
                entries, high, complement, k = struct.unpack("<IIBB", record[:10])
                low = slow_positions.low_size(span - entries if complement else entries, k)
                *code, frame = cut(record[10:], [low, high, size - 10 - low - high])
                values = zstandard.ZstdDecompressor().decompress(frame)
                for i, offset in enumerate(slow_positions.decode(complement, k, *code, entries, span)):
                    yield origin + offset, values[i::entries]
                origin += span
