defaults: [heart_sound, _self_]
learn: true
