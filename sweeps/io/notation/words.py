"""The words by which columns and labels say what they hold. Each pattern is for `fullmatch`."""

import re


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


# The names of columns.
TIME = _words(
    r"#?(?:(?:elapsed|sampl(?:e|ing)|collection|census|obs)[ _]?)?"
    r"(?:t|times?|time[ _]?(?:stamp|point|step|period)|date[ _]?time|dates?|days?|weeks?|months?"
    r"|years?|yr|hours?|minutes?|seconds?|secs?|step|frame|generation|created_at"
    r"|zeit|datum|jahr|temps|année|tiempo|fecha|año|tempo)"
    r"(?:\s*[(\[/].*|[ _](?:in[ _])?(?:[mµunpf]?s|sec|seconds|min|h|hours|d|days|y|years|utc))?"
)
MENTIONS_TIME = _words(
    r"(?:.*[\W_])?(?:t|time(?:stamp|point)?|date|(?:day|week|month|year|hour)s?|doy|age|visit|dpi"
    r"|biweek|fortnight|gen|cycle|census)"
    r"(?:[\W_].*)?"
)
DATE = _words(r"(?:.*[\W_])?(?:dates?|date[ _]?time|datum|fecha)(?:[\W_].*)?")
WEEK = _words(r".*(?:week|wk|woche|semaine|semana).*")
MINUTES = _words(r"(?:.*[\W_])?(?:mm?:ss?|min:sec)(?:[\W_].*)?")
FIELDS = {
    "year": _words(r"#?(?:years?|yr|yy|yyyy|jahr|année|annee|año|ano|anno)"),
    "quarter": _words(r"quarter|qtr|quartal|trimestre"),
    "month": _words(r"months?|mon?|mth|mm|monat|mois|mes|seas(?:on)?|period"),
    "week": _words(r"(?:epi|iso|mmwr)?[ _]?(?:week|wk)|woche|semaine|semana"),
    "day_of_year": _words(r"doy|[yj]day|day[ _.]?of[ _.]?(?:the[ _.])?year|julian(?:[ _.]?day)?"),
    "day": _words(r"days?|dd|dy|da|tag|jour|día|dia"),
    "hour": _words(r"hours?|hr|hh|hhmm|stunde|heure|hora"),
    "minute": _words(r"minutes?|mn|mm"),
    "second": _words(r"seconds?|secs?|ss"),
}
SERIES = _words(
    r"(?:.*[ _])?(?:id|series|name|label|species|taxon|otu|replicate|subject|track|trajectory"
    r"|particle|variable|key|group|site|tag|hashtag|term)"
)
TAXON = _words(
    r"#?(?:tax(?:on|a|onomy)|species|genus|clade|lineage|z?otus?|asvs?|feature|gene)"
    r"(?:[ _.-]?(?:id|name))?"
)
CORNER = _words(r"#?(?:id|name|series|label|variable|site|treatment|samples?(?:[ _.-]?id)?)")
SUBJECT = _words(
    r"(?:host[ _.-]?)?(?:host|subject|patient|participant|individual|donor|person|mouse|animal"
    r"|(?:body[ _.-]?)?site|station|plot|location|lake|reactor)(?:[ _.-]?(?:id|name|no))?"
)
RANK = _words(r"(?:tax\w*[ _.-])?(?:rank|level)")
COUNTER = _words(r"unnamed: 0|index|row|record|no\.?|#")
SUMMARY = _words(r"(?:(?:grand )?totals?|sum|mean|average):?")
STATISTIC = _words(r"(?:min|max)(?:imum)?|median|avg|sd|std(?:dev)?|normals?")
UNIT = _words(
    r"[(\[].*[)\]]|[-%]*|#?(?:[nµumck]?(?:s|m|g|l|v|hz)|sec|min|h|d|days?|years?|counts?|a\.u\.)"
)
# Words that say of which type or in which unit a column is, but may also be names.
TYPE = _words(
    r"#?(?:utc|ts|rn|yr|mo|dy|hr|mn|deg\w*|°\w|volts?|[hk]?pa|ppm|[a-z]{1,4}/[a-z]{1,3}\d?"
    r"|avg|smp|tot|\d+[sdn]|q2:types|categorical|numeric)"
)

# The words beside the number in a label such as "day 3" or Otu001.
TIME_LABEL = _words(
    r"time(?:point|step)?|tp|(?:day|week|wk|month|year|yr|hour|hr|min|minute|sec|second)s?|[dhw]pi"
    r"|zt|visit|census|survey|round|wave|gen|generation|passage|transfer|cycle|frame|step|period"
    r"|age|tag|woche|jahr|jour|semaine|dia|día|semana|[mµunp]s"
)
TIME_LETTER = _words(r"[tdwhy]")
SAMPLE_LABEL = _words(r"sample|samp|obs|probe")
SAMPLE_LETTER = _words(r"[svxm]")
SERIES_LABEL = _words(
    r"[sz]?otus?|[ae]sv|sv|seq|sp|spp|species|tax(?:on|a)?|feat(?:ure)?|gene|bin|mag|cluster|contig"
    r"|strain|clone|phylo(?:type)?|ko?|cog|site|plot|station|rep|replicate|run|subject|patient|host"
    r"|mouse|well|cell|track|particle|bead|ch|channel|sensor|series|var|id"
)
ACCESSION = _words(r"[sed]r[rsxp]|sam(?:n|ea|d)|gsm|mgm|barcode|bc|lib|library")

_MONTH_NAMES = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in (names[:3], *names.split(), f"m{month}", f"m{month:02}")
}
# A season stands at its middle month, as do three months' initials such as DJF.
SEASONS = {"winter": 1, "spring": 4, "summer": 7, "autumn": 10, "fall": 10}
SEASONS |= {"djfmamjjasondj"[i : i + 3]: i + 1 for i in range(12)}
QUARTERS = {name: 3 * q - 2 for q in range(1, 5) for name in (f"q{q}", f"q0{q}", f"qtr{q}")}


def month_of(word: str) -> int | None:
    """The month, from 1, at which a month, season or quarter of this name stands."""
    key = word.lower().rstrip(".")
    return MONTHS.get(key) or SEASONS.get(key) or QUARTERS.get(key)
