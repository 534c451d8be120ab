import pandas as pd

from tests.methods.published import run_published


def test_every_county_rolls_forward_to_its_published_estimates(real_data, tmp_path):
    result = run_published("census/bindings/county_accounting", real_data, tmp_path)
    raw = pd.read_csv(real_data / "county_totals/co-est2019-alldata.csv", encoding="latin-1").query("SUMLEV == 50")
    raw.index = [f"{state:02}{county:03}" for state, county in zip(raw["STATE"], raw["COUNTY"], strict=True)]
    published = {(code, year): raw.at[code, f"POPESTIMATE{year}"] for code in raw.index for year in range(2010, 2020)}
    ours = result["population"].set_index(["county", "year"])
    assert len(published) == 31_420
    assert ours["population"].to_dict() == published
    assert ours.at[("35013", 2019), "county_name"] == "Doña Ana County"
    assert result["nation"].set_index("year").at[2019, "nation"] == 328_239_523
