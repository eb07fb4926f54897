{"/**": {ros__parameters: {mission: orbiter}}}
