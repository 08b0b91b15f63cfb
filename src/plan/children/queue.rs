//! A queue of parents' ids. Only its two ends are in memory, so memory use stays flat however many
//! parents there are.

use super::ask::{ChildrenRun, ChunkId};
use std::collections::VecDeque;

pub struct Queue {
    front: VecDeque<String>,
    /// The middle of the queue, which the store keeps in chunks.
    stored: VecDeque<ChunkId>,
    back: Vec<String>,
    chunk_size: usize,
    len: u64,
}

impl Queue {
    pub fn new(chunk_size: usize) -> Self {
        Self {
            front: VecDeque::new(),
            stored: VecDeque::new(),
            back: Vec::new(),
            chunk_size,
            len: 0,
        }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub async fn push<R: ChildrenRun>(&mut self, run: &mut R, id: String) -> Result<(), R::Error> {
        if self.back.len() >= self.chunk_size {
            let chunk = run.store_chunk(std::mem::take(&mut self.back)).await?;
            self.stored.push_back(chunk);
        }
        self.back.push(id);
        self.len += 1;
        Ok(())
    }

    pub async fn pop<R: ChildrenRun>(&mut self, run: &mut R) -> Result<Option<String>, R::Error> {
        if self.front.is_empty() {
            self.front = match self.stored.pop_front() {
                Some(chunk) => run.take_chunk(chunk).await?.into(),
                None => std::mem::take(&mut self.back).into(),
            };
        }
        let id = self.front.pop_front();
        if id.is_some() {
            self.len -= 1;
        }
        Ok(id)
    }

    pub async fn pop_many<R: ChildrenRun>(
        &mut self,
        run: &mut R,
        limit: usize,
    ) -> Result<Vec<String>, R::Error> {
        let mut ids = Vec::new();
        while ids.len() < limit
            && let Some(id) = self.pop(run).await?
        {
            ids.push(id);
        }
        Ok(ids)
    }

    /// Makes `id` the next to be popped.
    pub fn put_back(&mut self, id: String) {
        self.front.push_front(id);
        self.len += 1;
    }
}
