method: null
