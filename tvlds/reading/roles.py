"""The usual names of columns, by the part they play. Within a role, earlier names win."""

import re
import unicodedata

_NAMES = {
    "node": """
        node nodeid stationid stationcode stationnumber stationno station stationsid stationsnummer
        stationsnr stn stnid stationnr numersta idstation codestation numposte siteid aqssiteid
        sitecode sitenumber siteno site sensorid sensor monitorid monitor gaugeid gauge locationid
        deviceid device meterid meter detectorid detector uniqueid seriesid itemid stationname
        sitename nodename locationname location messstelle standort estacion estacao stazione
        stacja станция 站点 地点 観測所 city stadt ville county district municipality region
        province state country entity place zone area id code name nom
    """,
    "date": """
        datetime timestamp datetimeutc datetimelocal date dateutc datelocal localdate datum
        messdatum zeitstempel zeitpunkt dateheure fecha fechahora дата 日期 日付 日時 ds
    """,
    "clock": "time timeutc timelocal localtime zeit uhrzeit heure hora ora tijd время 时间 時刻",
    "year": "year yr yyyy isoyear epiyear mmwryear jahr annee ano anno",
    "month": "month mo mm monat mois mes mese yearmonth",
    "day": "day dd tag jour dia giorno",
    "hour": "hour hr hh stunde",
    "minute": "minute",
    "week": "week weeknumber weekno weekofyear isoweek epiweek mmwrweek yearweek wk kw woche",
    "quarter": "quarter qtr quartal trimestre",
    "step": "timestep step period epoch ts dt data t",
    "longitude": """
        longitude lon long lng sitelongitude stationlongitude geolaenge laenge lange langengrad
        longitud longitudine долгота 经度 経度
    """,
    "latitude": """
        latitude lat sitelatitude stationlatitude geobreite breite breitengrad latitud latitudine
        широта 纬度 緯度
    """,
    "x": "easting xcoord coordx posx utmx rechtswert x",
    "y": "northing ycoord coordy posy utmy hochwert y",
    "variable": "variable parameter pollutant element measure metric indicator quantity var param",
    "value": "value val measurement reading concentration datavalue result wert valeur valor",
    "unit": "unit units unitsofmeasure einheit unite",
    "source": "source from src origin u node1 nodea station1 stationa start von",
    "target": "target to dst dest destination v node2 nodeb station2 stationb end nach neighbor",
    "weight": "weight edgeweight weights w strength similarity gewicht poids",
    "bookkeeping": "index row rownumber unnamed0 elevation elev altitude alt poc fips zip eor",
}
NAMES = {role: tuple(names.split()) for role, names in _NAMES.items()}
REGIONS = NAMES["node"][NAMES["node"].index("city") : NAMES["node"].index("id")]
TIME_ROLES = ("date", "clock", "year", "month", "day", "hour", "minute", "week", "quarter", "step")
HEADER_NAMES = frozenset(
    name for role in NAMES for name in NAMES[role] if len(name) > 1 and role != "bookkeeping"
)

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_FLAG = re.compile(r"(^|[\W_])(flags?|qc|qa|status|attributes|id|code|qn\w*)$", re.IGNORECASE)


def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    if not name.isascii():
        name = unicodedata.normalize("NFKD", name)
    return _NOT_ALPHANUMERIC.sub("", name.casefold())


def role_key(name: str) -> str:
    """A folded column name without a unit in brackets: "Latitude (°N)" gives "latitude"."""
    return fold(_BRACKETS.sub("", name if name.isascii() else unicodedata.normalize("NFKC", name)))


def is_bookkeeping(name: str) -> bool:
    """Whether a column labels or flags the measurements rather than holding one."""
    return not name or role_key(name) in NAMES["bookkeeping"] or bool(_FLAG.search(name))
