"""The tables and the report that cover a whole run."""

import base64
import csv
import io
import json
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from chromium import seen_in_chromium
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.measuring.columns import object_table
from embedseg_zoo.writers.measuring.measure import measure_table
from embedseg_zoo.writers.summary.images import ImageEntry, image_statistics, write_images_table
from embedseg_zoo.writers.summary.outliers import remarks
from embedseg_zoo.writers.summary.plates import plates_of
from embedseg_zoo.writers.summary.previews import SIDE, read_previews, write_previews
from embedseg_zoo.writers.summary.report import write_report
from embedseg_zoo.writers.table import Provenance, join_tables, write_table
from random_labels import tiles

IMAGE, LABELS = cells((70, 90), 3)
FORMULA = '=SUM(1,2) 100%s "é"\n.tif'
MARKUP = '"><img src=x onerror=alert(1)> & {{7*7}} é'


def entry(file="a.tif", objects=100, area=50.0, well="", unit="pixel", **fields):
    statistics = {"objects": objects, "objects_at_edge": 0, "median_area": area, "unit": unit}
    return ImageEntry("a", Provenance(file, well=well), statistics, **fields)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_first_columns_keep_their_places(tmp_path):
    write_table(tmp_path / "a.csv", measure_table(LABELS, np.stack([IMAGE, IMAGE])), Provenance("a.tif"))
    first = "id,centre_y,centre_x,area,unit,mean_intensity_0,mean_intensity_1,file,series,series_name,well,"
    assert (tmp_path / "a.csv").read_text().startswith(first)


def test_large_totals_are_written_exactly(tmp_path):
    table = measure_table(np.ones((501, 501), int), np.full((501, 501), 65535))
    write_table(tmp_path / "a.csv", table, Provenance("a.tif"))
    assert rows_of(tmp_path / "a.csv")[0]["total_intensity"] == str(501**2 * 65535)


def test_tables_with_different_columns_are_joined(tmp_path):
    tables = {
        FORMULA: measure_table(LABELS, IMAGE),
        "empty.tif": measure_table(0 * LABELS, IMAGE),
        "day1/a.tif": measure_table(LABELS, np.stack([IMAGE, IMAGE + 1])),
        "day2/a.tif": measure_table(np.stack([LABELS] * 2), np.stack([IMAGE] * 2)),
    }
    paths = [tmp_path / f"{number}.csv" for number in range(len(tables))]
    for path, (name, table) in zip(paths, tables.items(), strict=True):
        write_table(path, table, Provenance(name, series_name="@x"))
    for chosen in (paths, paths[:2] * 2):
        join_tables(tmp_path / "objects.csv", chosen)
        wanted = pd.concat([pd.read_csv(path) for path in chosen if path != paths[1]], ignore_index=True)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "objects.csv"), wanted)
    assert {(row["file"], row["series_name"]) for row in rows_of(tmp_path / "objects.csv")} == {("'" + FORMULA, "'@x")}
    join_tables(tmp_path / "objects.csv", [])
    assert pd.read_csv(tmp_path / "objects.csv").empty


def test_every_image_has_a_row(tmp_path):
    table = measure_table(LABELS, -IMAGE)
    full, empty = (
        json.loads(json.dumps(image_statistics(t), allow_nan=False)) for t in (table, measure_table(0 * LABELS, IMAGE))
    )
    entries = [
        ImageEntry("empty", Provenance("empty.tif"), empty, warnings=["-1 is odd.", "So is this."]),
        ImageEntry("+a", Provenance(FORMULA), full, choices={"channels": [0, 2], "scale": 0.5}),
        ImageEntry("bad", Provenance("bad.tif"), error="=damaged"),
    ]
    write_images_table(tmp_path / "images.csv", entries)
    empty, full, bad = rows_of(tmp_path / "images.csv")
    assert (empty["objects"], empty["median_area"], empty["warnings"]) == ("0", "", "'-1 is odd. | So is this.")
    assert (full["file"], full["name"], full["channels"], full["scale"]) == ("'" + FORMULA, "'+a", "0,2", "0.5")
    assert (int(full["objects"]), float(full["median_area"])) == (LABELS.max(), np.median(table["area"]))
    assert float(full["median_mean_intensity"]) == pytest.approx(np.median(table["mean_intensity"]))
    assert (bad["objects"], bad["error"]) == ("", "'=damaged")


def test_one_odd_well_of_three_stands_out():
    found = remarks([entry(objects=200), entry(objects=100, area=104.0), entry(objects=215, area=52.0)])
    assert list(found) == [1]
    assert re.search(r"count is 0\.5 times.*area is 2 times", " ".join(remark.text for remark in found[1]))


def test_ordinary_spread_and_other_units_do_not_stand_out():
    counts = np.geomspace(50, 400, 30).round()
    assert not remarks([*(entry(objects=count) for count in counts), entry(area=2.0, unit="um")])
    assert not remarks([entry(objects=count) for count in (100, 100, 100, 120)])


def test_no_objects_and_another_channel_stand_out():
    entries = [entry(choices={"channels": [channel]}) for channel in (0, 1, 0)] + [entry(objects=0, area=None)]
    assert {number: notes[0].text.split()[:2] for number, notes in remarks(entries).items()} == {
        1: ["Channel", "1"],
        3: ["No", "objects"],
    }


@pytest.mark.parametrize(
    "files, names",
    [
        ("A01_f1.tif A01_f2.tif D07_f1.tif D07_f2.tif", [""]),
        ("day1/A01.tif day2/A01.tif day1/D07.tif day2/D07.tif", ["day1", "day2"]),
        ("p1_r01c01f1.tif p2_r01c01f1.tif p1_r04c07f1.tif p2_r04c07f1.tif", ["p1", "p2"]),
        ("A01/1.tif A01/2.tif D07/1.tif D07/2.tif", [""]),
        ("1_A01.tif 2_A01.tif 3_D07.tif 4_D07.tif", [""]),
        ("a.zarr b.zarr a.zarr b.zarr", ["a.zarr", "b.zarr"]),
    ],
)
def test_plates_are_told_apart(files, names):
    entries = [entry(file, well=well) for file, well in zip(files.split(), ["A1", "A01", "D7", "D7"], strict=True)]
    plates = plates_of([*entries, entry("overview.tif")])
    assert [plate.name for plate in plates] == names
    assert sorted(number for plate in plates for numbers in plate.wells.values() for number in numbers) == [0, 1, 2, 3]
    assert all(set(plate.wells) == {("A", 1), ("D", 7)} for plate in plates)
    assert plates[0].grid == (list("ABCDEF"), range(1, 9))


def previews_of(path, labels, image, axes, ndim=2, nuclei=None):
    layout, image = Layout(axes, labels.shape, labels.max(), {}, {}), as_image(image, axes)
    parts = tiles(labels, np.random.default_rng(0))
    nuclei = None if nuclei is None else [(box, nuclei[box]) for box, _ in parts]
    write_previews(path, image, layout, parts, object_table(layout, parts, image, ndim), nuclei)
    return read_previews(path)


def decoded(preview):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(preview.jpeg)))).astype(int)


def test_outlines_lie_on_their_objects_in_each_plane(tmp_path):
    labels = np.zeros((8, 2 * SIDE, SIDE), np.int32)
    for z in range(8):
        labels[z, 40 * z + 20 : 40 * z + 100, 40:200] = z + 1
    previews = previews_of(tmp_path / "p", labels, np.where(labels > 0, 0.0, np.nan), "zyx")
    assert [preview.caption for preview in previews] == ["z 1", "z 3", "z 5", "z 7"]
    for z, preview in zip((1, 3, 5, 7), previews, strict=True):
        y, x = np.nonzero(decoded(preview)[..., 0] > 150)
        assert [y.min(), y.max(), x.min(), x.max()] == [20 * z + 10, 20 * z + 49, 20, 99]


def test_nuclei_have_outlines_of_another_colour(tmp_path):
    labels, nuclei = (np.pad(np.ones((SIDE - 2 * rim,) * 2, int), rim) for rim in (20, 80))
    (picture,) = map(decoded, previews_of(tmp_path / "p", labels, 0 * labels, "yx", nuclei=nuclei))
    (red, _, blue), (nuclear_red, _, nuclear_blue) = picture[SIDE // 2, [20, 80]]
    assert red > blue + 50 and nuclear_blue > nuclear_red + 50


def test_a_film_is_shown_from_end_to_end_and_small_objects_in_a_detail(tmp_path):
    labels = np.zeros((10, 600, 900), np.int32)
    labels[4, 590:598, 100:108] = 1
    *whole, detail = previews_of(tmp_path / "p", labels, labels, "tyx")
    assert [preview.caption for preview in (*whole, detail)] == ["t 0", "t 3", "t 6", "t 9", "detail, t 4"]
    y, x = np.nonzero(decoded(detail)[..., 0] > 150)
    assert np.ptp(x) == pytest.approx(20, abs=2) and x.mean() == pytest.approx(SIDE / 2, abs=4) and y.min() > SIDE - 30


def test_the_report_never_holds_all_pictures(tmp_path):
    (tmp_path / "p").write_text(json.dumps([["", SIDE, SIDE, "A" * 200_000]]))
    tracemalloc.start()
    write_report(tmp_path / "report.html", [entry(previews=tmp_path / "p")] * 100, {})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < (tmp_path / "report.html").stat().st_size / 4


@pytest.mark.slow
def test_the_report_opens_in_chromium(tmp_path):
    pictures = tmp_path / "p"
    previews_of(pictures, LABELS, IMAGE, "yx")
    entries = [entry(f"B{column}.tif", 100 + column, well=f"B{column}", previews=pictures) for column in range(1, 11)]
    entries[3] = entry(f"B4{MARKUP}", well="B4", previews=pictures, warnings=[MARKUP], choices={MARKUP: MARKUP})
    entries[1] = entry("B2.tif", 40, well="B2", previews=pictures)
    entries[5] = entry("B6.tif", 12, well="B6", previews=tmp_path / "lost")
    entries[8] = ImageEntry("B9", Provenance("B9.tif", well="B9"), error=MARKUP)
    write_report(tmp_path / "report.html", entries, {MARKUP: MARKUP})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    looks = """{
        text: d.body.innerText,
        order: [...d.querySelectorAll("figure strong")].map(title => title.innerText),
        wells: [...d.querySelectorAll(".plate a")].map(
            a => [a.title, a.innerText, d.querySelector(a.hash + " strong").innerText, a.className]),
        widths: await Promise.all([...d.images].map(async image => (await image.decode(), image.naturalWidth))),
        enlarged: (d.querySelector(".picture").focus(), d.images[0].getBoundingClientRect().height),
    }"""
    seen = seen_in_chromium(tmp_path / "report.html", looks, tmp_path)
    assert seen["order"][:5] == ["B9.tif", "B6.tif", "B2.tif", f"B4{MARKUP}", "B1.tif"]
    assert seen["text"].count(MARKUP) == 8
    assert seen["widths"] == [SIDE] * 8 and seen["enlarged"] > 2 * SIDE
    assert seen["wells"][4:6] == [["B5", "105", "B5.tif", ""], ["B6", "12", "B6.tif", "doubtful"]]
