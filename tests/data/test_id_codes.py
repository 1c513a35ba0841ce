import numpy as np
import pyarrow as pa
import pytest

from labor_cli.data.build import id_codes

FORMS = {
    "small": lambda number: number,
    "sparse": lambda number: 20 * number,
    "negative": lambda number: number - 50,
    "text": lambda number: f"n{number}é" + "x" * (number % 20),
    "long text": lambda number: f"{number:x>90}",
}


@pytest.mark.parametrize("seed", range(40))
def test_codes_follow_first_use_however_the_ids_change_between_batches(seed, monkeypatch):
    monkeypatch.setattr(id_codes, "_FEW_IDS", 3)
    rng, coder, expected = np.random.default_rng(seed), id_codes.IdCodes(), {}
    for form in rng.choice(list(FORMS), 6, p=[0.45, 0.2, 0.05, 0.25, 0.05]).repeat(2):
        parts = [list(map(FORMS[form], rng.integers(300, size=size).tolist())) for size in (1, 200, 70)]
        codes = [expected.setdefault(str(each), len(expected)) for part in parts for each in part]
        assert coder.encode(list(map(pa.array, parts))).tolist() == codes
        assert list(map(str, coder.known.to_pylist())) == list(expected)
