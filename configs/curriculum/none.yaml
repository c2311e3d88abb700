# Training episodes are drawn as the problem and `collection.reserve` say.
name: none
