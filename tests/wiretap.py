"""Which shares each machine was sent, read off the plaintext HTTP/2 of its link, kept or not."""

from collections import defaultdict
from contextlib import suppress

from google.protobuf.message import DecodeError

from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.codec import parse_manifest
from sparseshare.core.format.names import is_version
from sparseshare.core.theory.placement import Kind, SubShare
from sparseshare.v1 import storage_pb2 as pb

_PREFACE, _FRAME_HEAD, _MESSAGE_HEAD, _DATA = 24, 9, 5, 0


class Wiretap:
    def __init__(self):
        self._placements, self._origins, self._segments = {}, {}, {}
        self._blocks = defaultdict(set)
        self._sub_shares = defaultdict(set)
        self._key_shares = defaultdict(set)

    def on(self, machine):
        """For a link's `listen_in`."""
        return lambda: _Connection(lambda stream, message: self._note(machine, stream, message)).feed

    def slots_sent(self):
        """For each machine and version with its revisions, the slots that explain all it was sent."""
        slots = {}
        for machine, version in self._sub_shares.keys() | self._key_shares.keys():
            for origin in self._origins_of(version):
                placement = self._placements[origin]
                holders = [placement.holders(each) for each in self._sub_shares[machine, version]]
                holders += [[slot] for slot in self._key_shares[machine, version]]
                slots[machine, origin] = slots.get(
                    (machine, origin), set(range(placement.nodes))
                ).intersection(*holders)
        return slots

    def _origins_of(self, version):
        """An upload's chunks count towards the matrix whose revision names their blocks."""
        if version in self._origins:
            return {self._origins[version]}
        return {self._segments[block] for block in self._blocks[version] if block in self._segments}

    def _note(self, machine, stream, message):
        # The method's name is compressed, so a message is known by what it parses as.
        request = pb.StoreRequest()
        with suppress(DecodeError):
            request = pb.StoreRequest.FromString(message)
            if is_version(request.begin.version):
                stream["version"] = request.begin.version
            elif "version" in stream:
                for chunk in (each for each in (request.chunk, *request.batch) if each.tag):
                    self._sub_shares[machine, stream["version"]].add(SubShare(Kind(chunk.kind), chunk.number))
                    self._blocks[stream["version"]].add(chunk.block)
        with suppress(DecodeError, CorruptionError):
            header = (
                request.prepare if "version" in stream else pb.PrepareRequest.FromString(message)
            ).header
            manifest = parse_manifest(header.manifest)
            self._placements[manifest.origin], self._origins[manifest.version] = (
                manifest.placement,
                manifest.origin,
            )
            if manifest.lineage:
                self._segments |= dict.fromkeys(manifest.contents.places.keys() - {0}, manifest.origin)
            self._key_shares[machine, manifest.version].add(header.slot)


class _Connection:
    def __init__(self, note):
        self._note = note
        self._skip = _PREFACE
        self._frames = bytearray()
        self._streams = defaultdict(lambda: {"data": bytearray()})

    def feed(self, packet):
        self._frames += packet[self._skip :]
        self._skip = max(self._skip - len(packet), 0)
        while frame := _pop(self._frames, _FRAME_HEAD, slice(0, 3)):
            if frame[3] == _DATA:
                stream = self._streams[frame[5:_FRAME_HEAD]]
                stream["data"] += frame[_FRAME_HEAD:]
                while message := _pop(stream["data"], _MESSAGE_HEAD, slice(1, 5)):
                    self._note(stream, message[_MESSAGE_HEAD:])


def _pop(buffer, head, length_field):
    size = head + int.from_bytes(buffer[length_field])
    if len(buffer) < size:
        return None
    item = bytes(buffer[:size])
    del buffer[:size]
    return item
