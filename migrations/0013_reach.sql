-- What the last reading of a listing knew, so that the next can look past an end that comes too early.

ALTER TABLE mirror.checkpoints ADD reach text;
COMMENT ON COLUMN mirror.checkpoints.reach IS 'How far the last full read went, and how it ended. Its form is the engine''s own.';
