# Reads a label such as AS+MR as several labels, each with its own output. The healthy class is the absence of all.
_target_: heartnet.tasks.multilabel.MultiLabel
