_target_: lightning.pytorch.loggers.CSVLogger
save_dir: null  # RUN_DIR/trainer_logs
