"""What column names mean, in the usual European languages, Chinese, Japanese and Korean."""

import re
import unicodedata
from functools import cache, lru_cache

from edge_pv.series.glossary import COLUMNS, IRRADIANCE, POWER, TEMP_AIR
from edge_pv.series.units import Unit, known_unit

# A stem matches inside a word; one of under five Latin letters, only a whole word.
_STEMS = {
    "time": "time timestamp date datetime datum zeit uhrzeit heure horodat fecha hora data ora "
    "tijd czas cas tid dato aika period start ts utc epoch unix время дата 时间 日期 時間 "
    "日付 時刻 日時 年月日 날짜 일자 일시 시간 시각",
    "end": "end ending ende bis fin fine einde koniec 结束 終了 종료",
    "zone": "zone timezone zeitzone tz fuseau 时区",
    "series": "entity sensor metric statistic field name id variable parameter tag channel device "
    "source inverter serial sn wechselrichter gerat onduleur inversor 设备 名称 测点 "
    "category 类型 구분",
    "value": "value state wert valeur valor valore waarde wartosc mean val 数值 值 値",
    "unit": "unit units einheit unite unidad unita eenheid jednostka 单位 単位 單位 단위",
    "generation": "pv fv solar solaire photovolt fotovolt generat generac gerac genera produc "
    "produk produz produt yield erzeug ertrag opbrengst opwek opgewekt uzysk vyroba tuotanto "
    "выработ генерац παραγωγ 发电 發電 光伏 出力 発電 太陽光 발전 태양광",
    "power": "power leistung puissance potencia potenza vermogen moc vykon effekt teho watt watts "
    "pac p мощност ισχυς 功率 출력",
    "energy": "energ zahler compteur contador counter энерг 电量 電量 電力量 전력량 발전량",
    "main": "total tot gesamt somme sum summe totaal ac pac active activa attiva wirkleist real "
    "output 总 有功 交流 实际",
    "lesser": "dc pdc string mppt mpp pv1 pv2 pv3 pv4 max min peak 直流",
    # An inverter's output, or else the house's exchange.
    "grid": "grid netz reseau red rete net 电网",
    "other": "consum conso verbrauch verbruik zuzycie spotreba forbruk forbrug load last "
    "used house home haus batter bateri akku accu charg ladung import export feed bezug einspeis "
    "supply inject immess prelev purchas bought sold self eigen reactiv blind apparent schein "
    "factor faktor limit forecast prognose prevision expected predict rated nominal capacity "
    "theor specific spezif phs phase l1 l2 l3 volt voltage spannung tension current courant "
    "corrente corriente stromstark frequen freq hz v var kvar va kva kwp soc co2 "
    "потребл 用电 负载 负荷 电池 充电 放电 上网 购电 无功 电压 电流 预测 因数 "
    "消費 売電 買電 充電 放電 蓄電 電圧 電流 用電 소비 사용량 충전 방전 전압 전류 예측",
    "light": "irradia radiat radiac radiaz strahlung rayonnement ensoleil irraggia straling "
    "naslonecz promieniow poa gti ghi dni dhi радиац 辐照 辐射 日射 일사",
    "direct": "dni direct direkt dirett 直射 直接 法向",
    "diffuse": "dhi diffus difus 散射",
    "horizontal": "ghi horizont orizzont global 水平",
    "temperature": "temp temperat температур 温度 气温 気温 온도 기온",
    "module": "modul panel panneau pannell cell zell back 组件 背板 모듈",
    "inner": "invert wechselricht onduleur intern heatsink cabinet device batter akku dew "
    "逆变 机内",
    "humidity": "humid feucht humedad umidit vochtig wilgotn rh влажн 湿度 습도",
    "pressure": "pressur luftdruck pression presion luchtdruk cisnienie atmosph baromet 气压 "
    "気圧 기압",
    "wind": "wind windspeed windgeschw windricht windsnel vent viento vento wiatr 风 風 풍속 풍향",
    "direction": "direction richtung direccion direzione richting dir 向 풍향",
    # Of power, or only an amount, as in "production usage".
    "usage": "usage",
    "money": "price cost costs tarif revenue earning income saving profit payment eur euro usd "
    "gbp chf aud cny jpy krw preis kosten erlos vergutung ersparnis prijs bedrag prix cout montant "
    "precio coste costo importe prezzo ricavo preco custo cena koszt цена стоимост "
    "电价 电费 价格 收益 收入 金额 金額 料金 単価 요금 금액 단가 수익",
    "id": "id ids sn serial key uuid code no nr nummer seriennummer 编号 序号 编码 番号 번호",
    "filled": "interpol estimat imputed filled synthetic substitut ersatzwert geschatzt geschat "
    "estime stimat 估算 插值 補完 推定 보간 추정",
    "not": "not no non nicht",
    "status": "status quality flag remark note qualitat 状态 備考 비고",
    "multiplier": "multiplier wandlerfaktor 倍率 乗率 배율",
    "year": "year jahr annee ano anno jaar 年 년 연도 년도",
    "month": "month monat mois mes mese maand 月 월",
    "day": "day tag jour dia giorno dag 日 일",
    "hour": "hour stunde heure hora ora uur 时 時 시",
    "minute": "minute minuto minuut min 分 분",
}
# Too common to show that a row is a header.
_FAINT = "id", "status", "filled", "not"
_TOKEN, _PIECE = re.compile(r"[A-Za-z0-9]{10,}"), re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_CAMEL = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z])")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,12})[)\]]")


def plain(text: str) -> str:
    """In lower case and without accents, with camelCase and punctuation as single spaces."""
    text = _CAMEL.sub(" ", unicodedata.normalize("NFKD", text))
    text = "".join(c for c in text.casefold() if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", text))


@cache
def _pattern(group: str) -> re.Pattern[str]:
    stems = plain(_STEMS[group]).split()
    whole = "|".join(s for s in stems if s.isascii() and len(s) < 5)
    inside = "|".join(s for s in stems if not s.isascii() or len(s) >= 5)
    return re.compile(rf"(?<![a-z0-9])(?:{whole or '_'})(?![a-z0-9])|{inside}")


def _without_serials(label: str) -> str:
    """A long jumble of cases and digits says nothing, whatever short words it happens to hold."""

    def unless_serial(token: re.Match[str]) -> str:
        pieces = _PIECE.findall(token[0])
        is_jumble = len(pieces) >= 4 and len(token[0]) < 3.5 * len(pieces)
        has_word = any(_pattern(g).search(p.lower()) for p in pieces if len(p) > 3 for g in _STEMS)
        return " " if is_jumble and not has_word else token[0]

    return _TOKEN.sub(unless_serial, label)


@lru_cache(4096)
def _words(label: str) -> str:
    return plain(_without_serials(label))


def says(label: str, group: str) -> bool:
    return bool(_pattern(group).search(_words(label)))


def is_word(label: str, group: str) -> bool:
    """Whether the label is one of the group's stems, and nothing more."""
    return bool(_pattern(group).fullmatch(_words(label)))


def familiarity(text: str) -> int:
    words = plain(text)
    return sum(len(_pattern(group).findall(words)) for group in _STEMS if group not in _FAINT)


def is_no_quantity(label: str) -> bool:
    """Whether a column holds money or ids, even if it is named after the production."""
    if any(unicodedata.category(c) == "Sc" for c in label) or re.search(r"(?i)/\s*[km]wh", label):
        return True
    if any(known_unit(POWER, text) for text in _BRACKETED.findall(label)):
        return False
    return says(label, "money") or says(_words(label).rpartition(" ")[2], "id")


def unit_in(label: str, quantity: str) -> Unit | None:
    """The unit in brackets, or else one among the label's words."""
    label = unicodedata.normalize("NFKC", label)
    apart = re.sub(
        r"(?<=\w)/(?=[kM]?W)|(?<=[a-z]{3})(?=k?[A-Z])(?<!k)", " ", _without_serials(label)
    )
    apart = re.sub(r"(?i)(?<=[a-z])(?=kwh$)", " ", apart)
    words = re.findall(r"[A-Za-z°%][A-Za-z°/^]*2?", apart)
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
    if is_no_quantity(label):
        return None
    light_unit = unit_in(label, IRRADIANCE)
    if light_unit or (says(label, "light") and not re.search(r"(?i)wh|j/", label)):
        kinds = {"direct": "dni_wm2", "diffuse": "dhi_wm2", "horizontal": "ghi_wm2"}
        return next((name for group, name in kinds.items() if says(label, group)), IRRADIANCE)
    if says(label, "power"):
        return None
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
    if is_no_quantity(label) or (says(label, "usage") and not says(label, "generation")):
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
    weights = {"main": 2, "grid": -5, "lesser": -4, "usage": -5}
    return max(score + sum(weight for group, weight in weights.items() if says(label, group)), 1)


def is_share(label: str) -> bool:
    """Whether a column is named as a part of the generation, such as what went to the grid."""
    parts = "grid", "lesser", "other", "usage"
    return (
        says(label, "generation")
        and bool(unit_in(label, POWER))
        and any(says(label, p) for p in parts)
    )
