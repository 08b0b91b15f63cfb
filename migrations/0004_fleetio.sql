CREATE SCHEMA IF NOT EXISTS fleetio;
COMMENT ON SCHEMA fleetio IS 'Fleetio: one table for each index endpoint.';

CREATE TABLE fleetio.vehicles (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    name text,
    vin text,
    license_plate text,
    year bigint,
    make text,
    model text,
    group_name text,
    vehicle_type_name text,
    vehicle_status_name text,
    primary_meter_value numeric,
    primary_meter_unit text,
    in_service_date date,
    archived_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.vehicles IS 'Vehicles that are not archived.';
COMMENT ON COLUMN fleetio.vehicles.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.vehicles.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.vehicles.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.vehicles.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.vehicles.name IS 'The display name.';
COMMENT ON COLUMN fleetio.vehicles.vin IS 'The vehicle identification number.';
COMMENT ON COLUMN fleetio.vehicles.license_plate IS 'The number plate.';
COMMENT ON COLUMN fleetio.vehicles.year IS 'The model year.';
COMMENT ON COLUMN fleetio.vehicles.make IS 'The manufacturer.';
COMMENT ON COLUMN fleetio.vehicles.model IS 'The model.';
COMMENT ON COLUMN fleetio.vehicles.group_name IS 'The group it belongs to.';
COMMENT ON COLUMN fleetio.vehicles.vehicle_type_name IS 'Such as Car or Truck.';
COMMENT ON COLUMN fleetio.vehicles.vehicle_status_name IS 'Such as Active or In Shop.';
COMMENT ON COLUMN fleetio.vehicles.primary_meter_value IS 'The current meter reading.';
COMMENT ON COLUMN fleetio.vehicles.primary_meter_unit IS 'That reading''s unit.';
COMMENT ON COLUMN fleetio.vehicles.in_service_date IS 'When it entered service.';
COMMENT ON COLUMN fleetio.vehicles.archived_at IS 'When it was archived.';
COMMENT ON COLUMN fleetio.vehicles.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.contacts (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    name text,
    first_name text,
    last_name text,
    email text,
    group_name text,
    employee boolean,
    technician boolean,
    vehicle_operator boolean,
    archived_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.contacts IS 'People who are not archived.';
COMMENT ON COLUMN fleetio.contacts.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.contacts.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.contacts.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.contacts.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.contacts.name IS 'The display name.';
COMMENT ON COLUMN fleetio.contacts.first_name IS 'The given name.';
COMMENT ON COLUMN fleetio.contacts.last_name IS 'The family name.';
COMMENT ON COLUMN fleetio.contacts.email IS 'The email address.';
COMMENT ON COLUMN fleetio.contacts.group_name IS 'The group it belongs to.';
COMMENT ON COLUMN fleetio.contacts.employee IS 'Whether they are an employee.';
COMMENT ON COLUMN fleetio.contacts.technician IS 'Whether they are a technician.';
COMMENT ON COLUMN fleetio.contacts.vehicle_operator IS 'Whether they operate vehicles.';
COMMENT ON COLUMN fleetio.contacts.archived_at IS 'When it was archived.';
COMMENT ON COLUMN fleetio.contacts.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.fuel_entries (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    vehicle_id bigint,
    vendor_id bigint,
    date timestamptz,
    us_gallons numeric,
    liters numeric,
    price_per_volume_unit numeric,
    total_amount_cents numeric,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.fuel_entries IS 'Fuel purchases.';
COMMENT ON COLUMN fleetio.fuel_entries.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.fuel_entries.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.fuel_entries.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.fuel_entries.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.fuel_entries.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.fuel_entries.vendor_id IS 'The vendor''s id.';
COMMENT ON COLUMN fleetio.fuel_entries.date IS 'When it took place.';
COMMENT ON COLUMN fleetio.fuel_entries.us_gallons IS 'The volume in US gallons.';
COMMENT ON COLUMN fleetio.fuel_entries.liters IS 'The volume in litres.';
COMMENT ON COLUMN fleetio.fuel_entries.price_per_volume_unit IS 'The unit price.';
COMMENT ON COLUMN fleetio.fuel_entries.total_amount_cents IS 'The total, in cents.';
COMMENT ON COLUMN fleetio.fuel_entries.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.service_entries (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    vehicle_id bigint,
    vendor_id bigint,
    work_order_id bigint,
    status text,
    started_at timestamptz,
    completed_at timestamptz,
    total_amount_cents numeric,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.service_entries IS 'Services done on vehicles.';
COMMENT ON COLUMN fleetio.service_entries.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.service_entries.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.service_entries.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.service_entries.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.service_entries.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.service_entries.vendor_id IS 'The vendor''s id.';
COMMENT ON COLUMN fleetio.service_entries.work_order_id IS 'The id in fleetio.work_orders.';
COMMENT ON COLUMN fleetio.service_entries.status IS 'How far it has come.';
COMMENT ON COLUMN fleetio.service_entries.started_at IS 'When it began.';
COMMENT ON COLUMN fleetio.service_entries.completed_at IS 'When it was completed.';
COMMENT ON COLUMN fleetio.service_entries.total_amount_cents IS 'The total, in cents.';
COMMENT ON COLUMN fleetio.service_entries.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.issues (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    number text,
    summary text,
    state text,
    vehicle_id bigint,
    reported_at timestamptz,
    resolved_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.issues IS 'Reported problems.';
COMMENT ON COLUMN fleetio.issues.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.issues.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.issues.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.issues.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.issues.number IS 'The number that people know it by.';
COMMENT ON COLUMN fleetio.issues.summary IS 'A short description.';
COMMENT ON COLUMN fleetio.issues.state IS 'How far it has come.';
COMMENT ON COLUMN fleetio.issues.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.issues.reported_at IS 'When it was reported.';
COMMENT ON COLUMN fleetio.issues.resolved_at IS 'When it was resolved.';
COMMENT ON COLUMN fleetio.issues.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.work_orders (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    number text,
    state text,
    vehicle_id bigint,
    contact_id bigint,
    issued_at timestamptz,
    started_at timestamptz,
    completed_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.work_orders IS 'Planned and completed work.';
COMMENT ON COLUMN fleetio.work_orders.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.work_orders.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.work_orders.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.work_orders.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.work_orders.number IS 'The number that people know it by.';
COMMENT ON COLUMN fleetio.work_orders.state IS 'How far it has come.';
COMMENT ON COLUMN fleetio.work_orders.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.work_orders.contact_id IS 'The id in fleetio.contacts.';
COMMENT ON COLUMN fleetio.work_orders.issued_at IS 'When it was issued.';
COMMENT ON COLUMN fleetio.work_orders.started_at IS 'When it began.';
COMMENT ON COLUMN fleetio.work_orders.completed_at IS 'When it was completed.';
COMMENT ON COLUMN fleetio.work_orders.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.meter_entries (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    vehicle_id bigint,
    value numeric,
    date date,
    void boolean,
    meter_type text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.meter_entries IS 'Odometer and hour-meter readings.';
COMMENT ON COLUMN fleetio.meter_entries.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.meter_entries.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.meter_entries.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.meter_entries.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.meter_entries.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.meter_entries.value IS 'The reading.';
COMMENT ON COLUMN fleetio.meter_entries.date IS 'When it took place.';
COMMENT ON COLUMN fleetio.meter_entries.void IS 'Whether the reading was voided.';
COMMENT ON COLUMN fleetio.meter_entries.meter_type IS 'secondary, or NULL for the primary meter.';
COMMENT ON COLUMN fleetio.meter_entries.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.parts (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    number text,
    description text,
    manufacturer_part_number text,
    unit_cost_cents numeric,
    archived_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.parts IS 'Parts that are not archived.';
COMMENT ON COLUMN fleetio.parts.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.parts.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.parts.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.parts.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.parts.number IS 'The number that people know it by.';
COMMENT ON COLUMN fleetio.parts.description IS 'What it is.';
COMMENT ON COLUMN fleetio.parts.manufacturer_part_number IS 'The manufacturer''s number.';
COMMENT ON COLUMN fleetio.parts.unit_cost_cents IS 'The cost of one, in cents.';
COMMENT ON COLUMN fleetio.parts.archived_at IS 'When it was archived.';
COMMENT ON COLUMN fleetio.parts.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.vehicle_assignments (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    vehicle_id bigint,
    contact_id bigint,
    started_at timestamptz,
    ended_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.vehicle_assignments IS 'Who has which vehicle.';
COMMENT ON COLUMN fleetio.vehicle_assignments.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.vehicle_assignments.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.vehicle_assignments.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.vehicle_assignments.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.vehicle_assignments.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.vehicle_assignments.contact_id IS 'The id in fleetio.contacts.';
COMMENT ON COLUMN fleetio.vehicle_assignments.started_at IS 'When it began.';
COMMENT ON COLUMN fleetio.vehicle_assignments.ended_at IS 'When it ended.';
COMMENT ON COLUMN fleetio.vehicle_assignments.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.expense_entries (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    vehicle_id bigint,
    vendor_id bigint,
    occurred_at timestamptz,
    total_amount_cents numeric,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.expense_entries IS 'Other costs of vehicles.';
COMMENT ON COLUMN fleetio.expense_entries.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.expense_entries.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.expense_entries.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.expense_entries.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.expense_entries.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.expense_entries.vendor_id IS 'The vendor''s id.';
COMMENT ON COLUMN fleetio.expense_entries.occurred_at IS 'When the cost arose.';
COMMENT ON COLUMN fleetio.expense_entries.total_amount_cents IS 'The total, in cents.';
COMMENT ON COLUMN fleetio.expense_entries.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.purchase_orders (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    number text,
    state text,
    vendor_id bigint,
    total_amount_cents numeric,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.purchase_orders IS 'Orders for parts.';
COMMENT ON COLUMN fleetio.purchase_orders.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.purchase_orders.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.purchase_orders.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.purchase_orders.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.purchase_orders.number IS 'The number that people know it by.';
COMMENT ON COLUMN fleetio.purchase_orders.state IS 'How far it has come.';
COMMENT ON COLUMN fleetio.purchase_orders.vendor_id IS 'The vendor''s id.';
COMMENT ON COLUMN fleetio.purchase_orders.total_amount_cents IS 'The total, in cents.';
COMMENT ON COLUMN fleetio.purchase_orders.data IS 'The whole record, as upstream sent it.';

CREATE TABLE fleetio.submitted_inspection_forms (
    source text COLLATE "C" NOT NULL,
    id bigint NOT NULL,
    created_at timestamptz,
    updated_at timestamptz,
    vehicle_id bigint,
    started_at timestamptz,
    submitted_at timestamptz,
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE fleetio.submitted_inspection_forms IS 'Completed inspections.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.source IS 'The source''s name in the config.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.id IS 'Fleetio''s id.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.created_at IS 'When the record was created.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.updated_at IS 'When it was last changed.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.vehicle_id IS 'The id in fleetio.vehicles.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.started_at IS 'When it began.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.submitted_at IS 'When it was submitted.';
COMMENT ON COLUMN fleetio.submitted_inspection_forms.data IS 'The whole record, as upstream sent it.';
