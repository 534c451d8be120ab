import pytest

from tests.support import ROOT, run_case

CASES = sorted((ROOT / "tests" / "cases").rglob("*.case"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}/{case.stem}")
def test_case(case, tmp_path):
    run_case(case.read_text("utf-8"), tmp_path)
