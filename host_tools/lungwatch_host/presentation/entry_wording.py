"""What a patient entered, in words."""

from lungwatch.presentation.wording import describe_count, in_clinical_words
from lungwatch.triage.entries import Answers, EntryContent, RelieverTest, Spirometry

BREATHLESSNESS = {
    "usual": "no more breathless than usual",
    "worse": "more breathless than usual",
    "severe": "too breathless to talk, feed or walk",
}
COUGH = {
    "usual": "no more cough than usual",
    "more": "more cough or sputum than usual",
    "coloured": "yellow, green or brown sputum",
    "blood": "blood in the sputum",
}
VERDICTS = {
    "better": "better",
    "same": "no better",
    "worse": "worse",
    "cannot tell": "it cannot tell",
    None: "begun, but not measured again",
}
FEELINGS = {"better": "better", "same": "no better", "worse": "worse", None: "not answered"}


def title_of(content: EntryContent) -> str:
    if content.reliever_test:
        return "Reliever test"
    return "Spirometry" if content.spirometry else "Answers"


def describe_parts(content: EntryContent) -> list[tuple[str, str]]:
    """The kind of concern that each part can raise, or "", and its words."""
    if content.reliever_test:
        return [("reliever", _describe_test(content.reliever_test))]
    parts = _describe_answers(content.answers) if content.answers else []
    if content.spirometry:
        blows, *figures = _describe_spirometry(content.spirometry)
        parts = [("no-good-blow", blows), *(("", each) for each in figures)]
    if content.peak_flow_l_min is not None:
        parts.append(("peak-flow", describe_peak_flow(content)))
    return parts


def describe_entry(content: EntryContent) -> str:
    return "; ".join(words for _, words in describe_parts(content))


def describe_peak_flow(content: EntryContent) -> str:
    share = "with no personal best to judge it by"
    if content.percent_of_best is not None:
        share = f"{content.percent_of_best}% of their best of {content.best_peak_flow_l_min}"
    return f"peak flow {content.peak_flow_l_min} L/min, {share}"


def describe_reasons(test: RelieverTest) -> str:
    return "; ".join(map(in_clinical_words, test.reasons))


def _describe_answers(answers: Answers) -> list[tuple[str, str]]:
    parts = []
    if answers.is_worried is not None:
        parts.append(("worried", "worried" if answers.is_worried else "not worried"))
    if answers.breathlessness:
        parts.append(("breathless", BREATHLESSNESS[answers.breathlessness]))
    if answers.woke_at_night is not None:
        words = "woke at night" if answers.woke_at_night else "did not wake at night"
        parts.append(("night-waking", words))
    if answers.cough:
        parts.append(("cough", COUGH[answers.cough]))
    if answers.reliever_puffs is not None:
        puffs = describe_count(answers.reliever_puffs, "reliever puff")
        parts.append(("puffs", f"{puffs} in 24 hours"))
    if answers.saturation_percent is not None:
        parts.append(("saturation", f"saturation {answers.saturation_percent}%"))
    if answers.temperature_c is not None:
        parts.append(("temperature", f"temperature {answers.temperature_c:.1f} °C"))
    return parts


def _describe_test(test: RelieverTest) -> str:
    words = VERDICTS[test.verdict]
    if test.verdict:
        words = f"by the device, {words}"
    if test.may_be_silent_chest:
        words += ", and this may be a silent chest"
    return f"{words}; by their own word, {FEELINGS[test.feeling]}" if test.feeling else words


def describe_blows(figures: Spirometry) -> str:
    blows = f"{figures.acceptable_blows} of {describe_count(figures.blows, 'blow')} acceptable"
    if not figures.blows:
        blows = "no blow was found"
    elif figures.acceptable_blows:
        blows += ", repeatable" if figures.is_repeatable else ", not repeatable"
    return f"{blows} ({', '.join(figures.faults)})" if figures.faults else blows


def _describe_spirometry(figures: Spirometry) -> list[str]:
    volumes = [
        f"{name} not measured" if litres is None else f"{name} {litres:.2f} L"
        for name, litres in (("FEV1", figures.fev1_l), ("FVC", figures.fvc_l))
    ]
    no_peak = ["peak flow not measured"] if figures.pef_l_s is None else []
    return [describe_blows(figures), *volumes, *no_peak]
