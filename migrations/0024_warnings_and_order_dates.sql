-- Keeps what a successful run has warned of, and drops the order date of a device that was added by hand.

ALTER TABLE mirror.endpoints
    ADD COLUMN listing_warnings text[] NOT NULL DEFAULT '{}',
    ADD COLUMN delta_warning text;
COMMENT ON COLUMN mirror.endpoints.listing_warnings IS 'What seems wrong with the replies, such as a next page that is not followed.';
COMMENT ON COLUMN mirror.endpoints.delta_warning IS 'Why upstream rejected the last delta, if it did.';

-- For a device that was added by hand, Apple gives the day of adding as the order date.
CREATE OR REPLACE VIEW business.device_overview AS
WITH unenrolled AS MATERIALIZED (SELECT source, serial_number FROM business.unenrolled_devices)
SELECT d.source, d.serial_number, d.model, d.product_family, d.order_number,
       CASE WHEN d.purchase_source_type IS DISTINCT FROM 'MANUALLY_ADDED' THEN d.ordered_at END AS ordered_at,
       d.added_at,
       (SELECT server_name FROM business.device_servers s WHERE s.source = d.source AND s.device_id = d.id) AS server_name,
       CASE WHEN (d.source, d.serial_number) IN (SELECT * FROM unenrolled) THEN 'not_enrolled'
            WHEN (SELECT bool_or(i.enrolled) FILTER (WHERE (SELECT settings -> 'inventories' ? i.source FROM mirror.sources s WHERE s.source = d.source))
                  FROM inventory.devices i WHERE inventory.serial_key(i.serial_number) = inventory.serial_key(d.serial_number)) THEN 'enrolled'
            WHEN d.added_at >= now() - interval '7 days' THEN 'new'
            ELSE 'unknown'
       END AS enrolment,
       w.state AS warranty, w.covered_until, w.checked_at,
       (SELECT count(*) FROM vpp.assignments a
        WHERE a.serial_number = ANY (ARRAY[d.serial_number, upper(d.serial_number), lower(d.serial_number)])) AS licenses
FROM business.devices d JOIN business.warranties w USING (source, serial_number);
COMMENT ON COLUMN business.device_overview.ordered_at IS 'When it was ordered. NULL for a device that was added by hand.';
