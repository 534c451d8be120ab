"""A small method with invented data, simple enough to work each figure out by hand, and ways to read its pages."""

import csv
import json
from itertools import product

from python_calamine import CalamineWorkbook

SCRIPT = "<script>alert(1)</script><b>x"
SPEC = f"""\
## Grows evenly. {SCRIPT}
method "Growth {SCRIPT}"
geography state > county
dim age = bins(0, 18, 65)
dim sex = "female", "male"
time year = 2020..2024
input base[county, age, sex]: count
param growth = 10%
param bonus = 0
input thousand: count = 1000
grown = base * (1 + growth * (year - 2020)) + bonus
output population = rake(grown to 1.01 * sum(grown by state, year))
output older share = sum(base by county where lower(age) >= 65) / sum(base by county)
output large = sum(base by county) > 1500
output size = if large then "=1+1" else "{SCRIPT}"
output rest = sum(population to state) - population
output state share = thousand * sum(base by county) / sum(base by state)
output states = sum(population by state, year)
output sex ratio = 100 * sum(population[sex = "male"] over age) / sum(population[sex = "female"] over age)
check "no county is huge": sum(base by county) < 3000
"""
COUNTIES = {"01": ("N", "Ashby"), "02": ("N", "Doña Brook"), "03": ("S", SCRIPT), "04": ("S", "Dale")}
AGES = {"0-17": 100, "18-64": 200, "65+": 50}


def base(county, age, sex):
    return int(county) * AGES[age] + (sex == "female") * 10


def square(i):
    ring = [[-80 + i + x, 35 + y] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    if i == 2:
        geometry = {"type": "GeometryCollection", "geometries": [{"type": "Point", "coordinates": [0, 0]}, geometry]}
    return {"type": "Feature", "id": i, "geometry": geometry}


def write(folder):
    cells = product(COUNTIES, AGES, ("female", "male"))
    rows = [",".join(map(str, (*COUNTIES[cell[0]], *cell, base(*cell)))) for cell in cells]
    table = "\n".join(["state,name,county,age,sex,base", *rows])
    binding = '[[table]]\nfile = "base.csv"\nnames = { county = "{name}" }'
    files = {
        "m.pop": SPEC,
        "new.pop": SPEC.replace("10%", "20%").replace("bonus = 0", "bonus = 5"),
        "base.csv": table,
        "revised.csv": table.replace("04,65+,male,200", "04,65+,male,170"),
        "d.toml": binding,
        "e.toml": binding.replace("base.csv", "revised.csv"),
        "map.geojson": json.dumps({"type": "FeatureCollection", "features": [square(i) for i in (4, 3, 2, 1)]}),
    }
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    return folder


def file_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rows(page, table="#table"):
    found = page.locator(f"{table} tbody tr:not(.reasons)")
    return found.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")


def traces(page):
    page.wait_for_function("() => [...document.querySelectorAll('.plot')].every(plot => plot.on)")
    return page.locator(".plot").evaluate_all("plots => plots.map(p => p.data.map(({x, y}) => ({x, y})))")


def find(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def go(page, address):
    """Follow a link to a view of the page that is open."""
    page.evaluate("address => { location.hash = address }", address)


def downloaded(page, button="download"):
    """Return the rows of a workbook that the page gives, each by its headings."""
    with page.expect_download() as download:
        page.click(f"[data-key={button}]")
    with open(download.value.path(), "rb") as file:
        header, *body = CalamineWorkbook.from_filelike(file).get_sheet_by_index(0, load_merged_cells=False).to_python()
    return [dict(zip(header, row, strict=True)) for row in body]


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth", timeout=20_000)
