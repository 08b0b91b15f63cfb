//! `sqlx::migrate!` embeds the migrations, but Cargo does not know that a new one needs a rebuild.

fn main() {
    println!("cargo:rerun-if-changed=migrations");
}
