-- What the scheduled reports remember between processes.

CREATE TABLE mirror.report_deliveries (
    report text COLLATE "C" NOT NULL,
    customer text COLLATE "C" NOT NULL,
    schedule text NOT NULL,
    sources text[] NOT NULL DEFAULT '{}',
    handled_until timestamptz NOT NULL DEFAULT now(),
    sent_at timestamptz,
    failures integer NOT NULL DEFAULT 0,
    error text,
    failing_since timestamptz,
    retry_at timestamptz,
    PRIMARY KEY (report, customer)
);
COMMENT ON TABLE mirror.report_deliveries IS 'How far each report has been sent to each customer. The engine''s own.';
COMMENT ON COLUMN mirror.report_deliveries.report IS 'The report''s name in the config.';
COMMENT ON COLUMN mirror.report_deliveries.customer IS 'The customer''s name in the config. Empty for a report that covers every source.';
COMMENT ON COLUMN mirror.report_deliveries.schedule IS 'The schedule in words. A report with another schedule counts as new.';
COMMENT ON COLUMN mirror.report_deliveries.sources IS 'The sources that the report covers. The row goes when the last of them is purged.';
COMMENT ON COLUMN mirror.report_deliveries.handled_until IS 'No scheduled time up to this one is still to be sent.';
COMMENT ON COLUMN mirror.report_deliveries.sent_at IS 'When a mail server last accepted it.';
COMMENT ON COLUMN mirror.report_deliveries.failures IS 'Failed attempts in a row.';
COMMENT ON COLUMN mirror.report_deliveries.error IS 'Why the last attempt failed, or whom it missed.';
COMMENT ON COLUMN mirror.report_deliveries.failing_since IS 'Since when there has been an error.';
COMMENT ON COLUMN mirror.report_deliveries.retry_at IS 'When the next attempt is due.';

CREATE TABLE mirror.mail_pace (
    is_the_row boolean PRIMARY KEY DEFAULT true CHECK (is_the_row),
    next_turn_at timestamptz NOT NULL
);
COMMENT ON TABLE mirror.mail_pace IS 'Spaces out the reports that all processes send. The engine''s own.';
COMMENT ON COLUMN mirror.mail_pace.is_the_row IS 'Keeps it to one.';
COMMENT ON COLUMN mirror.mail_pace.next_turn_at IS 'The earliest time at which no process has planned to send.';
