from bags import JAZZY
from nav_nodes.formats.bags.definitions import standard_types
from nav_nodes.formats.bags.messages import READABLE_TYPES


def test_every_readable_message_has_the_fields_that_jazzy_gives_it():
    ours = standard_types()
    assert ours.types.keys() >= READABLE_TYPES
    for name, (_, fields) in ours.fielddefs.items():
        assert fields == JAZZY.fielddefs[name][1], name
