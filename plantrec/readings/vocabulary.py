"""The words that exports use for their columns and for a reading that is not there.

Each is in the form that `cells.word` gives.
"""

from __future__ import annotations

import re

from plantrec.readings.cells import Cell, bare_unit, split_unit, word


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ROLES = {
    "tag": "tag tags tagname tagid tagno tagnumber sensor sensortag sensorname sensorid instrument "
    "instrumenttag meter messstelle",
    "name": "name point pointname item itemid variable signal id",
    "value": "value values reading readings measured measuredvalue measurement result pv val wert messwert "
    "valeur valor valore waarde",
    "unit": "unit units uom engunit engunits engineeringunit engineeringunits eu unitofmeasure einheit unité "
    "unidad",
    "quality": "quality qual dataquality opcquality qualitycode isgood good valid isvalid qualität qualité",
    "status": "status statuscode",
    "doubt": "questionable isquestionable bad isbad invalid",
    "time": "time timestamp datetime dateandtime ts stamp localtime utc utctime timeutc timestamputc "
    "datetimeutc period t zeit zeitstempel uhrzeit heure hora seconds minutes hours second minute hour",
    "date": "date day datum fecha",
    "note": "description descriptor desc comment comments note notes remark remarks service location",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
QUALITY_ROLES = ("quality", "status", "doubt")

NO_READING = _words(
    "bad badinput badvalue baddata badquality badtotal badoutput badpv iotimeout timeout na nan null none "
    "nil nd shutdown nodata nosample noresult novalue nolabdata ptcreated configure commfail commfailure "
    "calcfailed calcoff scanoff intfshut overrange underrange outofserv outofservice notconnect notconnected "
    "arcoffline offline failed fail fault error err invalid invaliddata missing unitdown equipfail "
    "questionable uncertain suspect maintenance tagnotfound div0 value ref name num spill calc inf infinity "
    "nv 1inf 1qnan 1ind nogooddataforcalculation 11059nogooddataforcalculation"
)
NOT_VALUES = _words(
    "sigma sigmamin u95 uncertainty accuracy stdev stddev variance span spanlow spanhigh cost"
)
GOOD_QUALITY = _words("good ok okay g valid normal gut bon inservice active online goodnonspecific")
YES = _words("true yes y on open running run wahr vrai ja")
NO = _words("false no n off closed stopped stop falsch faux nein")
SUMMARIES = _words(
    "total totals grandtotal subtotal sum summe gesamt average avg mean median min minimum max maximum count "
    "stdev stddev"
)

_UNIT = re.compile(
    r"(%|‰|[°º] ?[cfk]|℃|deg ?[cfk]|[cfk]|(wt|mol|vol|mass) ?%|pp[mb][vw]?|[kmµ]?g|t|te|tonnes?|tons?|k?lbs?"
    r"|[km]?mol|lbmol|[ns]?m\^?[23²³]?|[mck]m|ft[3³]?|m?l|gal|bbl|[tgb]p[hdm]|m*scf[dhm]|[kmgh]?pa[ag]?"
    r"|m?bar[ag]?|psi[ag]?|atm|mmhg|mmh2o|[kmg]?wh?|[kmg]?j|k?cal|m*btu|k?v|m?a|rpm|hz|s|h|min|frac(tion)?)"
    r"( ?[/*·(].{0,20})?|[^\W\d_]{1,8}[23]?/[^\W\d_]{1,6}[23]?",
    re.IGNORECASE,
)


def role(heading: Cell) -> str | None:
    """What a column holds, going by its heading."""
    return _ROLE_OF.get(word(heading)) or _ROLE_OF.get(word(split_unit(heading)[0]))


def is_no_reading(text: str) -> bool:
    """Whether this is a historian's or a spreadsheet's way to say that there is no number."""
    key = word(text)
    return not key or key in NO_READING or key.startswith("bad")


def looks_like_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and word(cell) not in NO_READING and bool(_UNIT.fullmatch(bare_unit(cell)))
