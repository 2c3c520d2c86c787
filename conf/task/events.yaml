# The task of experiment=segmenter: to find each S1 and S2.
_target_: heartnet.tasks.events.Events
