_target_: heartnet.folds.fixed.Fixed
file: null  # a table with a column record, subject or patient, and one of folds or parts; a list of names; or a folder of lists
unlisted: error  # error, train, test, skip
allow_leaks: false  # true follows the file even where a subject lies on both sides
column: null  # the name or number (from 1) of the column of folds or parts, if heartnet does not recognise it
encoding: null
seed: ${seed}
