const MAX_OPEN_FILES = 16;

let open = 0;
let first: Waiter | undefined;
let last: Waiter | undefined;

interface Waiter {
  readonly admit: () => void;
  next?: Waiter;
}

/** Runs work that holds a file open, once there is room. The bound is shared by all loaders. */
export async function withOpenFile<T>(work: () => Promise<T>): Promise<T> {
  if (open < MAX_OPEN_FILES) open++;
  else {
    await new Promise<void>((admit) => {
      const waiter = { admit };
      if (first && last) last.next = waiter;
      else first = waiter;
      last = waiter;
    });
  }
  try {
    return await work();
  } finally {
    if (first) first.admit();
    else open--;
    first = first?.next;
  }
}
