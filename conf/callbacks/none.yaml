# Add any by name: +callbacks.rate._target_=lightning.pytorch.callbacks.LearningRateMonitor
{}
