import type { Collection } from '@nearcast/client';
import type { ComponentType } from 'react';
import type { Rights } from '../api/session';
import { MapTab } from '../map/map-tab';
import { PointsTab } from '../points/points-tab';
import { QueryTab } from '../query/query-tab';
import { SearchTab } from '../search/search-tab';
import type { Scope } from './scope';
import { SettingsTab } from './settings-tab';
import { TenantsTab } from './tenants-tab';

export interface Tab {
  path: string;
  title: string;
  Content: ComponentType<Scope>;
  /** Whether it shows one tenant, which the page then lets the user choose. */
  isOfTenant: boolean;
  /** The parameters of its address that stay when the user chooses another tenant. */
  keeps?: string[];
  isFor?: (collection: Collection, may: Rights) => boolean;
}

/** A collection opens on the first that is for it. */
export const TABS: Tab[] = [
  { path: 'map', title: 'Map', Content: MapTab, isOfTenant: true, isFor: (one) => one.dimension > 0 },
  { path: 'points', title: 'Points', Content: PointsTab, isOfTenant: true },
  { path: 'search', title: 'Search', Content: SearchTab, isOfTenant: true },
  {
    path: 'query',
    title: 'Query',
    Content: QueryTab,
    isOfTenant: true,
    keeps: ['statement', 'params', 'explain'],
  },
  {
    path: 'tenants',
    title: 'Tenants',
    Content: TenantsTab,
    isOfTenant: false,
    isFor: (one, may) => one.multiTenant && may.seeAllTenants,
  },
  { path: 'settings', title: 'Settings', Content: SettingsTab, isOfTenant: false },
];
