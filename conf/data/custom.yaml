# Your own generator: f(rng, count, users, positions) returns complex [count, users, ports].
# Further keys, added as +data.NAME=VALUE, are passed to it. See docs/guides/channels.md.
source: custom
_target_: null  # required: module.function or module.Class
seed: 0  # of the channels alone
users: 16
split: [1200, 200, 500]  # train, validation and test counts
batch: 256  # the count of each call; the channels depend on it
