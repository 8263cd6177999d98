"""What column names mean, in the usual European languages and Chinese."""

import re
import unicodedata
from functools import cache

from edge_pv.series.glossary import COLUMNS, IRRADIANCE, POWER, TEMP_AIR
from edge_pv.series.units import Unit, known_unit

# A stem matches inside a word; one of under five Latin letters, only a whole word.
_STEMS = {
    "time": "time timestamp date datetime datum zeit uhrzeit heure horodat fecha hora data ora "
    "tijd czas cas tid dato aika period start ts utc epoch unix время дата 时间 日期 時間",
    "end": "end ending ende bis fin fine einde koniec 结束",
    "zone": "zone timezone zeitzone tz fuseau 时区",
    "series": "entity sensor metric statistic field name id variable parameter tag channel device "
    "source inverter serial sn wechselrichter gerat onduleur inversor 设备 名称 测点",
    "value": "value state wert valeur valor valore waarde wartosc mean val 数值 值",
    "unit": "unit units einheit unite unidad unita eenheid jednostka 单位",
    "generation": "pv fv solar solaire photovolt fotovolt generat generac gerac genera produc "
    "produk produz produt yield erzeug ertrag opbrengst opwek opgewekt uzysk vyroba tuotanto "
    "выработ генерац παραγωγ 发电 發電 光伏 出力",
    "power": "power leistung puissance potencia potenza vermogen moc vykon effekt teho watt watts "
    "pac p мощност ισχυς 功率",
    "energy": "energ zahler compteur contador counter энерг 电量",
    "main": "total tot gesamt somme sum summe totaal ac pac active activa attiva wirkleist real "
    "output 总 有功 交流 实际",
    "lesser": "dc pdc string mppt mpp pv1 pv2 pv3 pv4 max min peak 直流",
    # An inverter's output, or else the house's exchange.
    "grid": "grid netz reseau red rete net 电网",
    "other": "consum conso verbrauch verbruik zuzycie spotreba forbruk forbrug load last usage "
    "used house home haus batter bateri akku accu charg ladung import export feed bezug einspeis "
    "supply inject immess prelev purchas bought sold self eigen reactiv blind apparent schein "
    "factor faktor limit forecast prognose prevision expected predict rated nominal capacity "
    "theor specific spezif phs phase l1 l2 l3 volt voltage spannung tension current courant "
    "corrente corriente stromstark frequen freq hz v var kvar va kva kwp soc price cost eur co2 "
    "потребл 用电 负载 负荷 电池 充电 放电 上网 购电 无功 电压 电流 预测 因数",
    "light": "irradia radiat radiac radiaz strahlung rayonnement ensoleil irraggia straling "
    "naslonecz promieniow poa gti ghi dni dhi радиац 辐照 辐射",
    "direct": "dni direct direkt dirett 直射 直接 法向",
    "diffuse": "dhi diffus difus 散射",
    "horizontal": "ghi horizont orizzont global 水平",
    "temperature": "temp temperat температур 温度 气温",
    "module": "modul panel panneau pannell cell zell back 组件 背板",
    "inner": "invert wechselricht onduleur intern heatsink cabinet device batter akku dew "
    "逆变 机内",
    "humidity": "humid feucht humedad umidit vochtig wilgotn rh влажн 湿度",
    "pressure": "pressur luftdruck pression presion luchtdruk cisnienie atmosph baromet 气压",
    "wind": "wind windspeed windgeschw windricht windsnel vent viento vento wiatr 风",
    "direction": "direction richtung direccion direzione richting dir 向",
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,12})[)\]]")


def plain(text: str) -> str:
    """In lower case and without accents, with camelCase and punctuation as single spaces."""
    text = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", text))
    text = "".join(c for c in text.casefold() if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", text))


@cache
def _pattern(group: str) -> re.Pattern[str]:
    stems = plain(_STEMS[group]).split()
    whole = "|".join(s for s in stems if s.isascii() and len(s) < 5)
    inside = "|".join(s for s in stems if not s.isascii() or len(s) >= 5)
    return re.compile(rf"(?<![a-z0-9])(?:{whole or '_'})(?![a-z0-9])|{inside}")


def says(label: str, group: str) -> bool:
    return bool(_pattern(group).search(plain(label)))


def familiarity(text: str) -> int:
    words = plain(text)
    return sum(len(_pattern(group).findall(words)) for group in _STEMS)


def unit_in(label: str, quantity: str) -> Unit | None:
    """The unit in brackets, or else one among the label's words."""
    label = unicodedata.normalize("NFKC", label)
    words = re.findall(r"[A-Za-z°%][A-Za-z°/^]*2?", re.sub(r"(?<=\w)/(?=[kM]?W)", " ", label))
    # On its own, a letter other than W is more likely a phase or an index.
    words = [word for word in reversed(words) if len(word) > 1 or word in "Ww"]
    found = (known_unit(quantity, text) for text in (*_BRACKETED.findall(label), *words))
    return next(filter(None, found), None)


def weather_in(label: str) -> str | None:
    """The glossary's name for a column that is not power."""
    if (name := label.strip().lower()) in COLUMNS:
        return None if name == POWER else name
    if name.startswith("nwp") or (says(label, "other") and not says(label, "light")):
        return None
    light_unit = unit_in(label, IRRADIANCE)
    if light_unit or (says(label, "light") and not re.search(r"(?i)wh|j/", label)):
        kinds = {"direct": "dni_wm2", "diffuse": "dhi_wm2", "horizontal": "ghi_wm2"}
        return next((name for group, name in kinds.items() if says(label, group)), IRRADIANCE)
    if says(label, "temperature"):
        return (
            "temp_module_c" if says(label, "module") else None if says(label, "inner") else TEMP_AIR
        )
    if says(label, "wind") and not unit_in(label, POWER):
        return "wind_direction_deg" if says(label, "direction") else "wind_speed_ms"
    kinds = {"humidity": "humidity_pct", "pressure": "pressure_hpa"}
    return next((name for group, name in kinds.items() if says(label, group)), None)


def power_score(label: str) -> int:
    """How likely a column is the site's own generation. Under 1, it is not."""
    if label.strip().lower() == POWER:
        return 100
    unit = unit_in(label, POWER)
    if weather_in(label) or says(label, "light") or says(label, "other") or "%" in label:
        return 0
    # Power beats energy, which a counter may give only in coarse steps.
    if not unit.energy if unit else says(label, "power"):
        score = 9 + 6 * says(label, "generation")
    elif unit or says(label, "energy"):
        score = 1 + 4 * says(label, "generation")
    elif says(label, "generation"):
        score = 6
    else:
        return 0
    weights = {"main": 2, "grid": -5, "lesser": -4}
    return max(score + sum(weight for group, weight in weights.items() if says(label, group)), 1)


def is_share(label: str) -> bool:
    """Whether a column is named as a part of the generation, such as what went to the grid."""
    parts = "grid", "lesser", "other"
    return (
        says(label, "generation")
        and bool(unit_in(label, POWER))
        and any(says(label, p) for p in parts)
    )
