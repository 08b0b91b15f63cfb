-- A checkpoint counts only for the account, address and selection that made it.

ALTER TABLE mirror.checkpoints ADD made_for bigint;
COMMENT ON COLUMN mirror.checkpoints.made_for IS 'A hash of the account, address and selection. If NULL, the next run adopts the checkpoint.';
