/**:
  ros__parameters:
    mission: aerial
