"""The usual names of columns, by the part they play. Within a role, earlier names win."""

import re
import unicodedata

_NAMES = {
    "node": """
        node nodeid stationid stationcode stationnumber stationno station stationsid
        stationsnummer stationsnr stn stnid stationnr numersta idstation codestation numposte
        siteid aqssiteid sitecode sitenumber siteno site sensorid sensor monitorid monitor
        gaugeid gauge locationid geo refarea deviceid device meterid meter detectorid detector
        uniqueid seriesid itemid stationname sitename nodename locationname location
        airqualitystation stationsname messstelle standort estacion estacao stazione stacja
        станция 站点 地点 観測所
        city stadt ville county district municipality region province state country entity place
        zone area shop shopid store storeid storenbr branch outlet hospital building turbine
        regionname areaname geoname countyname ctyname statename stname countryname provincestate
        countryregion id code name nom
    """,
    "label": """
        stationname sitename localsitename stationsname stationnm nodename locationname
        sensorname name nom nomusuel nombre nome naam label namelsad geoname areaname regionname
        countyname
    """,
    "date": """
        datetime timestamp datetimeutc datetimelocal date dateutc datelocal localdate datum
        messdatum messdatumbeginn timeperiod refdate zeitstempel zeitpunkt dateheure fecha
        fechahora дата 日期 日付 日時 ds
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
        longitud longitudine geogrlaenge declongva intptlong intptlon долгота 经度 経度
    """,
    "latitude": """
        latitude lat sitelatitude stationlatitude geobreite breite breitengrad latitud
        latitudine geogrbreite declatva intptlat широта 纬度 緯度
    """,
    "x": "easting xcoord coordx posx utmx rechtswert x",
    "y": "northing ycoord coordy posy utmy hochwert y",
    "variable": """
        variable parameter pollutant airpollutant element measure metric indicator quantity var
        param
    """,
    "series": "seriesname indicatorname description seriescode indicatorcode linecode",
    "value": """
        value val obsvalue measurement reading concentration datavalue result wert valeur valor
    """,
    "unit": "unit units unitsofmeasure unitofmeasurement uom einheit unite",
    "source": "source from src origin u node1 nodea station1 stationa start von",
    "target": "target to dst dest destination v node2 nodeb station2 stationb end nach neighbor",
    "weight": "weight edgeweight weights w strength similarity gewicht poids",
    "distance": "distance dist cost length km miles",
    "counter": "no nr n num number sno slno serial obs record seq lfdnr rowid rownames",
    "measurement": """
        pm1 pm10 pm25 no no2 nox o3 so2 co co2 nh3 ozone nitricoxide nitrogendioxide benzene
        sulphurdioxide sulfurdioxide carbonmonoxide temp temperature tmin tmax tavg humidity rh
        pressure pres dewp dewpoint rain rainfall prcp precipitation wind windspeed
        winddirection
    """,
    "bookkeeping": "index row rownumber unnamed0 elevation elev altitude alt poc fips zip eor",
}
NAMES = {role: tuple(names.split()) for role, names in _NAMES.items()}
REGIONS = NAMES["node"][NAMES["node"].index("city") : NAMES["node"].index("id")]
TIME_ROLES = ("date", "clock", "year", "month", "day", "hour", "minute", "week", "quarter", "step")
HEADER_NAMES = frozenset(
    name
    for role in NAMES.keys() - {"label", "distance", "counter", "measurement", "bookkeeping"}
    for name in NAMES[role]
    if len(name) > 1
)
# QC and QA alone are Quebec and Qatar.
FLAG = (
    r"(?i)((^|[\W_])(flags?|status|attributes|validity|verification)|.[\W_]q[ac]|\d_cd|^units?)"
    r"(\.\d+)?$"
)

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]+")
_LABEL = re.compile(r"(?i)(^|[\W_])(q[ac]|id|code|qn\w*|date|datum(_\w+)?)$")


def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    if not name.isascii():
        name = unicodedata.normalize("NFKD", name)
    return _NOT_ALPHANUMERIC.sub("", name.casefold())


def role_key(name: str) -> str:
    """A folded column name without a unit in brackets: "Latitude (°N)" gives "latitude"."""
    return fold(_BRACKETS.sub("", name if name.isascii() else unicodedata.normalize("NFKC", name)))


def has_role(name: str, *roles: str) -> bool:
    key = role_key(name)
    return any(key in NAMES[role] for role in roles)


def is_flag(name: str) -> bool:
    """Whether a column gives the status or the unit of the measurement beside it."""
    return bool(re.search(FLAG, name))


def are_measurements(names: list[str]) -> bool:
    """Whether many columns are called like gases or the weather, and not like places."""
    names = [name for name in names[:200] if name and not is_flag(name)]
    usual = [role_key(name) for name in names if has_role(name, "measurement")]
    clear = sum(len(name) > 2 for name in usual)  # CO and NO may be Colorado and Norway
    return len(usual) > 1 and (len(usual) > len(names) / 2 or clear >= max(2, len(names) / 3))


def is_bookkeeping(name: str) -> bool:
    """Whether a column labels or flags the measurements rather than holding one."""
    return not name or has_role(name, "bookkeeping") or is_flag(name) or bool(_LABEL.search(name))
