"""What the report's terms mean, with the names that Fang and Liebl use."""

TERMS = {
    "Event time": "Periods since treatment began: 0 is the first treated period. Every estimate "
    "is a difference from the reference period, whose own is zero.",
    "Pointwise interval": "The classical confidence interval. Each holds on its own, so among "
    "many periods some exclude zero by chance.",
    "Simultaneous band": "A confidence band that holds in all tested periods at once, so it can "
    "be read wherever one likes. Fang and Liebl call it the sup band.",
    "Reference band": "The bias that is allowed for, from anticipation or a differing trend: a "
    "centre, and margins below and above it. It is the researcher's choice, to be made before "
    "seeing the results.",
    "Drift band": "A reference band that takes its width from the earlier periods. It assumes that "
    "no later step of the bias exceeds a multiple of the largest earlier step that the estimates "
    "cannot rule out, so it widens with time.",
    "Significant effect": "The periods in which the simultaneous band lies wholly outside the "
    "reference band, or clear of zero if there is none. Fang and Liebl call them a span.",
    "Equivalence test limits": "Before treatment there is no effect, so the estimates measure the "
    "bias. The limits serve only to test that it lies inside the reference band. They are not a "
    "confidence band, and it means nothing if they exclude zero. Fang and Liebl call theirs the "
    "inf band.",
    "Validated": "The equivalence test limits lie inside the reference band. Not validated is a "
    "lack of evidence for the band, and no evidence against it.",
    "Strict and Fang-Liebl verdict": "Both ask the same two questions. Fang and Liebl's tests, as "
    "published, take the band's centre as known and clusters as many. The strict ones allow for "
    "the centre's sampling error and for few clusters, and so keep their level.",
    "Breakdown value": "The bound on the bias at which the robust interval first reaches zero.",
}
