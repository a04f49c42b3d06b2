# LSTMs on the raw window, each trained on its own draw of the origins, with replacement.
method: bagging
combiner: mean
bagging:
  members: 25
  share: 0.9
