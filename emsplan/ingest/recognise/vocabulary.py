"""These patterns match what dispatch systems call their columns and categories.

A column's pattern is searched in `split_header` of its title, which has lower case, no accents and
single spaces. The surest pattern for each role is first.
"""

# Later stages come first, since "arrived at hospital" contains "arrived".
STAGES = {
    "clear": (
        r"avail|in ?service|back in|einsatzbereit|\bfrei|\bvrij|disponib|status [12]\b",
        r"clear|left hosp|(depart|leave)\w* (hosp|dest)|\bfree\b|released",
        r"^(?!.*transport).*(clos(e|ed|ure)\b|complete|finish|\bend(ed|e)?\b|einsatzende|\beinde|"
        r"\bfin\b|cloture|retour|return)",
    ),
    "at_hospital": (
        r"transport ?(end|compl)|"
        r"status 8\b|(\bat|arr\w*|ankunft|aankomst) ?(at |a l |au )?"
        r"(hosp|dest|facility|klinik|kranken|ziel|ziekenhuis|bestemming|hopital|\bed\b)",
        r"^(?!.*(\bto\b|route|depart|handover|notif|alert)).*(hosp|destination|klinik|zielort|hopital)",
    ),
    "left_scene": (
        r"status 7\b|(left|leave|leaving|depart\w*) ?(from |the |des |de |du )?"
        r"(scene|lieux)|scene (depart|left)|(to|route) ?(hosp|dest)|vertrek (pat|inc|met)|"
        r"abfahrt (vom )?(einsatz|e ?o\b|mit)",
        r"transport|\btrans\b|convey|vervoer|traslado|^(time )?left( time)?$",
    ),
    "on_scene": (
        r"status 4\b|(on|at) ?scene|scene arr|ter ?plaatse|sur (les )?(lieux|place)|"
        r"eintreff|vor ort|(ankunft|an) (am )?einsatz",
        r"^(?!.*(patient|call arr)).*(arriv|\barr?v?\b|ankunft|aankomst|llegada|\bscene|attend)",
        r"at patient|patient (contact|side)",
    ),
    "en_route": (
        r"status 3\b|en ?route|\benrt|mobile|activation|ausr[uü]e?ck|uitruk|on the way",
        r"respond|response|depart|vertrek|salida|rolling|turn ?out|abfahrt|left (station|base)",
    ),
    "dispatched": (
        r"unit notified|^(?!.*dispatch notified).*dispatch|despatch|assign|allocat|"
        r"alarmier|alarmer|opdracht|affect|declench|engage|mobilis|asigna",
        r"\balarm|alert|notified|\bdisp\b|paged|toned",
    ),
    "time": (
        r"psap|receiv|\brec(v|d|vd)\b|call ?(date|time|dt|start|connect)|time of call|"
        r"notruf|eingang|anruf|melding|appel|llamada|clock start",
        r"\bcall|incident|creat|origin|report|answer|pick ?up|einsatzbeginn|aanname",
        r"entry|entered|open|start|event|beginn|debut",
        r"^(date|time|datum|zeit|uhr|tijd|heure|fecha|hora|ts\b|when|horodat|einsatz)",
    ),
}
# These times are about the record or the roster, and not about the job.
BOOKKEEPING = r"updat|modif|export|\bload|as of|watch|shift|birth|\bdob\b|extract|geboorte|geburt"

_NUMBER = r"(id|no|nr|num|number|nbr|ref|reference|key|nummer|numero|n)"
_INCIDENT = r"(call|incident|inc|event|cad|cfs|case|job|einsatz|melding|inzet|intervention|dossier)"
CALL_ID = (
    rf"{_INCIDENT} ?{_NUMBER}\b|\b{_NUMBER} (d |de |du )?({_INCIDENT}|appel)",
    rf"^({_INCIDENT}|request)$",
    rf"^({_NUMBER}|uuid|guid|pcr key|rit ?nummer|(run|mission|request|record) ?{_NUMBER})$",
)
STATUS = (r"status|event|action|activity|stage|type|code|descr", "")  # or else any column
PRIORITY = (
    r"dispatch 05\b|prio|\bpri\b|urgen|dringlich|triage",
    r"acuity|severity|gravite|categor|kategorie|\bcat\b|mpds|determinant|response 23\b|"
    r"response (mode|level|code)|colou?r|sondersignal|lights|siren|^(is )?emergency$",
)
PRIORITY_AT_DISPATCH = r"initial|original|dispatch|first"
UNIT = (
    r"call ?sign|funkruf|rufname|roepn|indicatif",
    r"^(responding |first |primary )?(rescue )?(unit|vehicle|ambulance|squad|"
    r"resource|apparatus|fahrzeug|einsatzmittel|voertuig|wagen|vehicule|engin)"
    rf" ?({_NUMBER}|name|code)?$",
)
STATION = (
    r"^(responding |home |unit |from |deployed from )?(station|base|post|(rettungs)?wache|"
    rf"standplaats|caserne) ?({_NUMBER}|name|code)?$",
)
CALL_TYPE = (
    r"(call|incident|event|service|problem|response|dispatch|cfs) ?(type|group|categ|class)|"
    r"type (of|d|de) (?!unit|vehic|dest|engin|moyen)|einsatzart|nature ?(of|code)|dispatched as",
    r"^(type|title|nature|problem|description|discipline|agency|service|soort|stichwort|motif)\b|"
    r"^(category|classification|complaint)$",
)
UNIT_TYPE = (
    r"role of (the )?unit|transport and equipment|"
    r"(unit|vehicle|resource|apparatus|fahrzeug|einsatzmittel|voertuig) ?(typ|art|class|soort)|"
    r"type (of |d |de )?(unit|vehic|engin|moyen)",
)
ADVANCED = (r"\bals\b|advanced|level of care|(care|service|unit) level|capability",)
HOSPITAL = (
    r"^((destination|receiving|transport|dest) )?hospital( name| destination)?$|"
    r"^(transport(ed)? |patient )?destination( name| facility)?$|^transported to$|"
    r"^receiving facility$|^(ziel)?(klinik|krankenhaus)$|^(ziekenhuis|hopital)$",
)
AREA = (
    r"district|neighbou?rhood|borough|\bward\b|township|\btwp\b|municipal|battalion|bezirk|"
    r"stadtteil|\bwijk|gemeente|gemeinde|quartier|commune|^(response )?(area|zone)( name)?$",
)
DURATIONS = {
    "response": r"^(?!.*(dispatch|mode|code|level|valid|target|unit|numb|\bid))"
    r".*(response|attendance|hilfsfrist|responstijd|delai)",
    "travel": r"travel|driv|fahrzeit|anfahrt|rijtijd|trajet",
    "busy": r"(job|cycle|busy|task|call|total) ?(cycle )?(time|duration|min|sec)|^duration|"
    r"einsatzdauer|inzetduur|duree",
}
SECONDS = r"\bsec|\bs$|sekunden"
# A number under such a name is a length of time, even where it could be a time of day.
LENGTH = r"attendance|duration|elapsed|interval|\b(sec|min)(s|onds|utes)?\b"
# These columns say what the crew found or did, which was not known when the call came.
OUTCOME_NAME = r"dispos|outcome|result|found|\bfinal|action|nfirs|\bclos|stop code"
MPDS_NAME = r"type|problem|nature|code|complaint|descr|title|protocol|emd|card|dispatch 03\b"

# The patterns below are searched in the words of a cell. A log with a row for each status may
# abbreviate the stages.
STATUS_CODES = {
    "dispatched": r"^(d|dp|di|ds|dsp|disp|dis|dispd|asgn|asg)$",
    "en_route": r"^(e|en|er|enr|enrt|resp|rsp|mob)$",
    "on_scene": r"^(a|os|ons|onsc|onscn|ar|arv|arr|arrv|arrvd|atsc)$",
    "left_scene": r"^(t|tr|trn|trns|trsp|trnsp|tx|enh|toh|lsc)$",
    "at_hospital": r"^(h|ah|ath|tc|ta|tar|dest|arh|athosp)$",
    "clear": r"^(c|cl|clr|av|avl|aor|aiq|aq|ins|in quarters|at station)$",
}
OUTCOME = (
    r"\b(cancel|false alarm|good intent|no patient|not found|refus|gone on arrival|unfounded|"
    r"transported|conveyed|treated|uncoded|no merit|hoax|stood down|dead on arrival|fehlalarm)"
)
FIRE = r"\b(fires?|brand\w*|feu|incendie|smoke)\b"
MEDICAL = (
    r"\b(medic\w*|medi?|ems|als|bls|aid|ambulan\w+|rettungsdienst|rd|medisch\w*|sap|suap|"
    r"secours a \w+)\b"
)
CLINICAL = (
    r"acuity|cardiac|breath|chest|injur|sick|overdose|stroke|seizure|unconscious|trauma|patient|"
    r"\b(pains?|falls?|unwell|illness|diabet\w*|bleed\w*|ha?emorrhag\w*|respirat\w*|notfall\w*)\b"
)
NOT_MEDICAL = (
    r"\b(fire|alarms?|smoke|hazmat|hazard|gas leak|odou?r|spill|elevator|police|brand\w*|feu|"
    r"incendie|hilfeleistung|test|drill|false alarm|special service|alm|haz|svc|lock ?(out|in)|"
    r"public service|(power ?lines?|wires?|trees?) down|burning|water leak|sprinkler)\b"
)
AMBULANCE = (
    r"\b(medic|ambu\w*|amb|private|als|bls|mi?cu|ems|aid|transport|dca|dsa|rtw|ktw|naw|vsav|smur)\b"
)
NOT_AMBULANCE = (
    r"engine|truck|ladder|chief|captain|supervisor|officer|support|investigat|squad|\bcar\b|"
    r"non transport|\b(rrv|qrv|nef|hlf|fpt|pump|tanker|boat|heli\w*|bike|cycle|fire)\b|"
    r"air transport|fixed wing|wheel ?chair"
)
IS_ADVANCED = (
    r"^(true|t|yes|y|1|ja|j|oui|wahr|vrai|waar)$|"
    r"^(?!bls (advanced|aemt)).*\b(als|advanced|paramedic|critical care|micu|naw|smur)\b"
)
