-- For the views that `pagemirror view` writes. Each gives NULL for a value that does not fit, and so no record can
-- break a view. Postgres 15 cannot try a cast, so the patterns admit only what it takes.

CREATE FUNCTION rest.is_date(value text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN value COLLATE "C" ~ '^(?!0000)([0-9]{4}-((0[13578]|1[02])-(0[1-9]|[12][0-9]|3[01])|(0[469]|11)-(0[1-9]|[12][0-9]|30)|02-(0[1-9]|1[0-9]|2[0-8]))|([0-9]{2}(0[48]|[2468][048]|[13579][26])|([02468][048]|[13579][26])00)-02-29)$';
COMMENT ON FUNCTION rest.is_date IS 'Whether it is a day that exists, as YYYY-MM-DD.';

CREATE FUNCTION rest.as_date(value jsonb) RETURNS date LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN rest.is_date(value #>> '{}') THEN (value #>> '{}')::date END;
COMMENT ON FUNCTION rest.as_date IS 'YYYY-MM-DD, or else NULL.';

CREATE FUNCTION rest.as_timestamp(value jsonb) RETURNS timestamp LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN substr(value #>> '{}', 11) COLLATE "C" ~ '^[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,12})?)?$'
                 AND rest.is_date(left(value #>> '{}', 10)) THEN (value #>> '{}')::timestamp END;
COMMENT ON FUNCTION rest.as_timestamp IS 'An ISO 8601 time with no zone, or else NULL.';

CREATE FUNCTION rest.as_timestamptz(value jsonb) RETURNS timestamptz LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN substr(value #>> '{}', 11) COLLATE "C"
                 ~ '^[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,12})?)? ?([Zz]|[+-](0[0-9]|1[0-5])(:?[0-5][0-9])?)$'
                 AND rest.is_date(left(value #>> '{}', 10)) THEN (value #>> '{}')::timestamptz END;
COMMENT ON FUNCTION rest.as_timestamptz IS 'An ISO 8601 time with its offset, or else NULL.';

CREATE FUNCTION rest.as_numeric(value jsonb) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'number' THEN value::numeric END;
COMMENT ON FUNCTION rest.as_numeric IS 'A JSON number, or else NULL.';

CREATE FUNCTION rest.as_boolean(value jsonb) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN jsonb_typeof(value) = 'boolean' THEN value::boolean END;
COMMENT ON FUNCTION rest.as_boolean IS 'A JSON boolean, or else NULL.';
