"""A plain draft of the findings, for the doctor's conclusion to start from."""

from ecg.results import UNUSABLE
from ecg.rhythm import KINDS, is_urgent
from ecg.rhythm.kinds import CONDUCTION
from webapp.formatting import duration, in_sentence, number, percent
from webapp.reports import findings
from webapp.reports.period import EARLY, Period

MARK = "Automatic draft:"
_BEATS = {"V": "ventricular", "S": "supraventricular", EARLY: "early"}


def draft(period: Period, symptoms: list[list[str]]) -> str:
    """`symptoms` is the table by symptom."""
    s, labels = period.summary, period.labels()
    sentences = [f"{duration(s['analysable_s'])} could be analysed"]
    if extremes := findings.extreme_rates(period):
        low, high = (number(rate.bpm) for rate in extremes)
        sentences.append(f"The mean rate was {number(s['mean_hr'])} bpm, from {low} to {high}")
    for label, name in _BEATS.items():
        if count := int((labels == label).sum()):
            sentences.append(f"{percent(count, s['beats'])} of the beats were {name}")
    found = []
    for kind, words in KINDS.items():
        if kind not in UNUSABLE and (some := findings.of_kind(period, kind)):
            facts = ["once" if len(some) == 1 else f"{number(len(some))} times"]
            if urgent := sum(map(is_urgent, some)):
                longest_s = max(episode.duration_s for episode in some)
                facts += [f"{number(urgent)} urgent", f"longest {duration(longest_s)}"]
            if kind == "af":
                facts.append(f"burden {percent(s['af_s'], s['analysable_s'])}")
            found.append(f"{in_sentence(words.name)} ({', '.join(facts)})")
    found += [in_sentence(CONDUCTION[code].name) for code in findings.conduction(period)]
    if found or s["beats"]:
        sentences.append(f"Found: {'; '.join(found)}" if found else "No episode was found")
    for name, entries, _, calm, rhythms in symptoms[1:]:
        told = f"{name} was entered {'once' if entries == '1' else f'{entries} times'}"
        sentences.append(
            f"{told}, with {rhythms}" if "(" in rhythms else f"{told}, {calm} with no episode"
        )
    return f"{MARK} {'. '.join(sentences)}."
