"""Fuzzes every parser of ours: `make fuzz`. The arguments are a folder and libFuzzer's flags."""

import json
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["sparseshare"]):
    from format import fuzz_binary_files, fuzz_files, invariants, slow_positions
    from sparseshare.core.shares.chunks import Chunk


def raw_frame(data):
    invariants.check_frame(data)
    invariants.check_frame(invariants.with_right_checksum(data))


def position_code(data):
    """A frame whose lengths all agree, so that the input reaches `Chunk.decode`."""
    source = atheris.FuzzedDataProvider(data)
    complement, bits = source.ConsumeBool(), source.ConsumeIntInRange(0, 63)
    high = source.ConsumeBytes(source.ConsumeIntInRange(0, 40))
    count = int.from_bytes(high).bit_count()
    extra = source.ConsumeIntInRange(0, 255 if complement else 2 ** source.ConsumeIntInRange(0, 63))
    span, size = count + extra, slow_positions.low_size(count, bits)
    entries = extra if complement else count
    low = source.ConsumeBytes(size).ljust(size, b"\xff")
    chunk = Chunk(1, 0, 0, 0, True, 0, span, entries, complement, bits, low, high, (1,), (bytes(entries),))
    invariants.check_frame(b"".join(chunk.sealed(invariants.TAG_KEY).frame()))


def raw_manifest(data):
    invariants.check_manifest(data.decode(errors="surrogateescape"))


def manifest_value(data):
    """A valid manifest with one value replaced, so that the input gets past the JSON parser."""
    if len(data) < 2:
        return
    manifests, text = invariants.sample_manifests(), data[2:].decode(errors="surrogateescape")
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = text
    if text.count("[") + text.count("{") < 100:  # Deeper values would overflow this function's own stack.
        invariants.check_manifest(invariants.with_value(manifests[data[0] % len(manifests)], data[1], value))


TARGETS = (
    raw_frame,
    position_code,
    raw_manifest,
    manifest_value,
    *fuzz_files.TARGETS,
    *fuzz_binary_files.TARGETS,
)


def fuzz_one(data):
    if data:
        TARGETS[data[0] % len(TARGETS)](data[1:])


def main(folder, *flags):
    corpus = Path(folder) / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    seeds = [
        *(b"\0" + frame for frame in invariants.sample_frames()),
        b"\1" + bytes(range(64)),
        *(b"\2" + text.encode() for text in invariants.sample_manifests()),
        *(
            bytes([3, manifest, place]) + value
            for manifest in range(0, len(invariants.sample_manifests()), 3)
            for place in range(96)
            for value in (b"3", b"[1,2,4]", b"-1e999")
        ),
        *(
            bytes([TARGETS.index(target)]) + seed
            for target, files in (fuzz_files.seeds() | fuzz_binary_files.seeds()).items()
            for seed in files
        ),
    ]
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = ["-max_len=4096", "-timeout=20", "-rss_limit_mb=1024", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={folder}/", *limits, *flags], fuzz_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
