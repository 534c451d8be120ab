"""The how-to's two releases agree with a separate reading of the Census Bureau's files."""

import pandas as pd
from python_calamine import CalamineWorkbook

from tests.docs.pages import run_page
from tests.support import ROOT, popspec


def test_the_table_and_the_note(tmp_path, request):
    run_page(ROOT / "docs/release-how-to.md", tmp_path, request)
    old, new = (pd.read_csv(tmp_path / f"sub-est{vintage}_9.csv") for vintage in (2018, 2019))
    is_mansfield = (new.SUMLEV == 61) & (new.NAME == "Mansfield town")
    estimate, county = new[is_mansfield].iloc[0][["POPESTIMATE2018", "COUNTY"]]
    above = (new.SUMLEV == 40) | ((new.SUMLEV == 50) & (county == new.COUNTY))
    new.loc[is_mansfield | above, "POPESTIMATE2018"] += 26_100 - estimate
    old, new = (it[it.SUMLEV.isin([40, 50, 61])].set_index(["COUNTY", "COUSUB"]).sort_index() for it in (old, new))

    book = CalamineWorkbook.from_path(tmp_path / "v2019/tables/towns.xlsx")
    sheet = book.get_sheet_by_index(0, load_merged_cells=False).to_python()
    assert len(new) == 1 + 8 + 169
    want = new[["NAME", *(f"POPESTIMATE{year}" for year in range(2010, 2020))]].assign(
        gain=(gain := new.POPESTIMATE2019 - new.POPESTIMATE2010), growth=(gain / new.POPESTIMATE2010).round(3)
    )
    assert [[name, *figures] for name, _, *figures in sheet[3:-2]] == want.to_numpy().tolist()
    assert sheet[-2][0].startswith(f"Mansfield town, 2018: 26,100 replaces the estimate of {estimate:,}.")

    note = popspec("diff", "v2018", "v2019", "--markdown", cwd=tmp_path).out
    for year in range(2010, 2019):
        was, now = (it[f"POPESTIMATE{year}"].iloc[0] for it in (old, new))
        assert f"| Connecticut, {year} | {was:,} | {now:,} | {now - was:+,} |" in note
    moved = (new.POPESTIMATE2018 - old.POPESTIMATE2018)[new.SUMLEV == 61]
    for town in moved.abs().nlargest(5).index:
        assert f"| {new.NAME[town]}, 2018 | {old.POPESTIMATE2018[town]:,} | {new.POPESTIMATE2018[town]:,} |" in note
