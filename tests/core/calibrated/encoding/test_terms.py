import zlib

import pytest

from logucb_core import Features
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.terms import CONSTANT, OTHER, TermEncoder

DEVICE, SITE = OTHER + 1, OTHER + 2
ENCODER = TermEncoder(["device", "site"], {"site"}, {("device", "phone"): 0.7, ("site", "big"): 0.2})


def terms(rows, **options):
    found, owners = ENCODER.contexts([Features.of(row) for row in rows], **options)
    return list(zip(owners, found.hashes, found.features, found.head_shares == 0, strict=True))


def term(owner, text, feature, rare):
    return owner, zlib.crc32(text.encode("utf-8", "surrogatepass")), feature, rare


@pytest.mark.parametrize("narrow", [True, False])
@pytest.mark.parametrize("constant", [True, False])
def test_only_a_wide_features_values_without_a_column_are_rare(narrow, constant):
    rows = [{"device": "phone", "site": ["big", "é\ud800"]}, {}, {"device": "watch", "unheard of": "x"}]
    expected = [
        (0, 0, CONSTANT, False),
        term(0, "device\0phone", DEVICE, False),
        term(0, "site\0big", SITE, False),
        term(0, "site\0é\ud800", SITE, True),
        (1, 0, CONSTANT, False),
        (2, 0, CONSTANT, False),
        term(2, "device\0watch", DEVICE, False),
        term(2, "unheard of\0x", OTHER, True),
    ]
    unwanted = [DEVICE] * (not narrow) + [CONSTANT] * (not constant)
    assert terms(rows, narrow=narrow, constant=constant) == [t for t in expected if t[2] not in unwanted]


def test_narrow_values_count_towards_the_limit_even_when_they_are_left_out(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_CONTEXT_TERMS", 3)
    found = terms([{"site": ["a", "b", "c"], "device": "phone"}], narrow=False, constant=False)
    assert found == [term(0, "site\0a", SITE, True), term(0, "site\0b", SITE, True)]
