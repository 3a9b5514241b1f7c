# A few plane waves for each user, with CN(0, 1/paths) gains. See docs/model/channels.md.
source: field_response
seed: 0  # of the channels alone
users: 16
split: [1200, 200, 500]  # train, validation and test counts
paths: 10
directions: sphere  # uniform over the sphere; or angles: azimuth and elevation uniform within ±90°
