/** For a checkpoint. Gives the function that puts back the items that it has now. */
export function captureMap<Key, Item>(map: Map<Key, Item>): () => void {
  const entries = [...map];
  return () => {
    map.clear();
    for (const [key, item] of entries) map.set(key, item);
  };
}
