"""Two made-up satellites, as TLEs and as OMMs."""

import csv
import io
import json

import ccsds_ndm
from sgp4.api import Satrec
from sgp4.exporter import export_omm

LEAD = [
    "1 99001U 26900A   26200.50000000  .00000500  00000+0  25000-4 0  9996",
    "2 99001  97.4450 207.0000 0012000  90.0000 270.0000 15.19000000  1007",
]
TRAIL = [
    "1 99002U 26900B   26200.25000000  .00000500  00000+0  25000-4 0  9999",
    "2 99002  97.4500 206.7567 0012500  90.8715 342.7504 15.19005000   970",
]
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
