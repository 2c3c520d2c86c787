# Add any by name: logger=csv +callbacks.rate._target_=lightning.pytorch.callbacks.LearningRateMonitor
{}
