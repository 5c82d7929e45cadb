"""Two made-up satellites, as TLEs and as OMMs."""

import csv
import io
import json
import tomllib

import ccsds_ndm
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from ocp.files.examples import example_text

LEAD, TRAIL = (tomllib.loads(example_text("two_tles"))[name]["tle"] for name in ("chief", "start"))
CATALOGUE = "\n".join(["LEAD", *LEAD, "0 Trail é", *TRAIL, ""])


def omm_text(form, *satellites):
    rows = [export_omm(Satrec.twoline2rv(*lines), f"SAT {lines[0][2:7]}") for lines in satellites]
    if form == "json":
        return json.dumps(rows)
    if form == "csv":
        table = csv.DictWriter(text := io.StringIO(), rows[0])
        table.writeheader()
        table.writerows(rows)
        return text.getvalue()
    head = "CCSDS_OMM_VERS = 2.0\nCREATION_DATE = 2026-07-19T00:00:00\nORIGINATOR = test\n"
    messages = [head + "".join(f"{key} = {value}\n" for key, value in row.items()) for row in rows]
    if form == "kvn":
        return "\n".join(messages)
    return "<ndm>" + "".join(ccsds_ndm.from_str(each).to_str("xml").partition("?>")[2] for each in messages) + "</ndm>"
