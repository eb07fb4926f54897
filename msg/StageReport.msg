# A node's totals since it started. While someone subscribes, the node sends one after each batch of messages
# that it handles, so that a player can tell when the graph has caught up and that nothing was lost.
# With live.real_time off, an estimator also sends one as it begins a frame, and counts those as "TOPIC begun" in heard.

string stage         # the stage's name in the mission
Tally[] heard        # messages handled, by topic
Tally[] said         # messages published, by topic
Tally[] listeners    # subscriptions matched, by topic
float64 seconds      # time spent in the stage itself
Tally[] used         # measurements used, by kind
Tally[] refused      # measurements refused, by reason
string last_refusal  # the latest, in plain words
string[] warnings    # what seems wrong with the vehicle's set-up
