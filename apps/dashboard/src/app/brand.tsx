import type { ReactNode } from 'react';

export function Brand(): ReactNode {
  return (
    <span className="brand">
      <img src={`${import.meta.env.BASE_URL}logo.svg`} alt="" width={26} height={26} />
      Nearcast
    </span>
  );
}
