# Needs no labels: two windows of one recording are to get similar embeddings, and other recordings different ones.
_target_: heartnet.tasks.contrastive.Contrastive
dimensions: 64
temperature: 0.1
