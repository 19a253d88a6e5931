# The service's image adds the package and its requirements, as it does for `gaitlens build`.
service: gaitlens.service:GaitLens
include:
  - /LICENSE
