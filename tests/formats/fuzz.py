"""Damages DRN, UMB and explicit files. A reader must give a sound model or a clear refusal."""

import gzip
import io
import lzma
import re
from unittest import mock

import numpy as np

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.formats import archive, files, scanning
from sgps_storm.formats.dispatch import read_model
from sgps_storm.formats.printing import write_drn
from sgps_storm.formats.umb import write_umb
from tests.formats.samples import DRN, FILE_SETS, MDP_DRN, MDP_SETS, save

WORDS = [
    *b'state action @model @type: CTMC ctmc // //[ # [ ] ( ) , : ! & = " $q / . - + e nan inf true null {} []'.split(),
    *b"0 1 3 4 -1 1/0 0/0 1e-400 1e400 5e-324 1e999999999 4294967295 4294967296 4000000000 1000000000000".split(),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff\xfe", b"\xef\xbb\xbf", b"9" * 40, b"\xff" * 8, bytes(8)),
]
CTMC = re.sub(r"(state \d)", r"\1 !1", DRN.replace("DTMC", "CTMC"))


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        start = rng.randint(0, len(data))
        stop = start + rng.choice([0, 1, 1, 2, 8, 30])
        how = rng.randrange(7)
        if how == 0:
            data = data[:start]
        elif how == 1:
            data = data[:start] + rng.randbytes(len(data[start:stop])) + data[stop:]
        elif how == 2:
            lines = data.split(b"\n")
            line = rng.choice(lines) if rng.random() < 0.5 else lines.pop(rng.randrange(len(lines)))
            lines.insert(rng.randint(0, len(lines)), line)
            data = b"\n".join(lines)
        elif how < 5 and (words := list(re.finditer(rb'"\w+"|[\w.]+', data))):
            word = rng.choice(words)
            data = data[: word.start()] + rng.choice(WORDS) + data[word.end() :]
        else:
            data = data[:start] + rng.choice(WORDS) + data[stop:]
    return data


def tar_of(members):
    file = io.BytesIO()
    for name, data in members.items():
        archive.write_member(file, name, len(data), [data])
    return file.getvalue() + archive.END


def umb_members(model):
    file = io.BytesIO()
    write_umb(file, model, named=True)
    return {name: bytes(data) for name, data in archive.members(file.getbuffer(), "")[0].items()}


def seeds(folder):
    texts = [*FILE_SETS.values(), *MDP_SETS.values(), {"m.drn": CTMC}]
    samples = (DRN, CTMC, MDP_DRN)
    models = [read_model(save(folder, {"m.drn": text}), exact) for text in samples for exact in (False, True)]
    return [{name: text.encode() for name, text in seed.items()} for seed in texts] * 2 + list(map(umb_members, models))


def damaged(seed, rng):
    name = rng.choice([*seed, next(iter(seed))])
    changed = {**seed, name: mutated(seed[name], rng)}
    if "index.json" in seed:
        changed = {"m.umb": tar_of(changed) if rng.random() < 0.8 else mutated(tar_of(seed), rng)}
    if rng.random() < 0.03:
        name = next(iter(changed))
        changed[name] = mutated(rng.choice([gzip.compress, lzma.compress])(changed[name]), rng)
    return changed


def exercise(path, exact):
    model = read_model(path, exact)
    chain = model
    assert (np.diff(chain.offsets) > 0).all() and chain.offsets[-1] == chain.transitions
    assert (chain.targets < chain.states).all() and (chain.weights > 0).all() and len(chain.initial)
    sums = np.add.reduceat(chain.weights, chain.offsets[:-1].astype(np.intp))
    assert (abs(sums - 1) <= (0 if exact else 1e-12)).all()
    for arrays in (chain.labels, model.state_rewards, model.variables):
        assert all(len(values) == chain.states for values in arrays.values())
    assert all(len(values) == model.rows for values in model.action_rewards.values())
    assert not model.actions or len(model.actions.numbers) == model.transitions
    write_drn(io.BytesIO(), model)


def on_the_heap(path):
    """A sanitizer sees the end of a block on the heap, but not the end of a mapped file."""
    return np.array(files.read_lines(path), dtype=np.uint8).data


def cases(folder):
    """A function that tries one damaged file, which it makes from a random generator, and names the outcome."""
    all_seeds = seeds(folder)

    def case(rng):
        for old in folder.iterdir():
            old.unlink()
        path = save(folder, damaged(rng.choice(all_seeds), rng))
        with mock.patch.multiple(scanning, read_lines=on_the_heap, _PIECE_BYTES=rng.choice([20, 1 << 20, 1 << 20])):
            try:
                exercise(path, exact=rng.random() < 0.3)
            except (InputError, LimitError):
                return "refused"
        return "read"

    return case
